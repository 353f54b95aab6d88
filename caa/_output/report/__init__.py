"""report.html, and its figures one by one."""
