import pytest

from caa._api.catch import Catch
from caa._model.dataset import read_landed
from caa._model.posterior import Posterior, variables
from caa._predict.totals import Prediction
from caa._util.messages import recording


@pytest.fixture
def predict():
    """The catch of a posterior whose draws are given, as arrays with one leading axis."""

    def catch(layout, state, landings, cores=1):
        draws = {k: state[k].reshape(1, -1, *x.shape) for k, x in variables(layout).items()}
        with recording(mute=True):
            landed = read_landed(layout.specification, layout.dataset, landings)
            return Catch(Prediction(Posterior(layout, draws, 1), landed, cores), [])

    return catch
