"""The sampler. Each step is a small object with one method, `step`, that updates a `Chain`."""
