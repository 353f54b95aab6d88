import pytest

from caa.testing import GROWTH_CHECKS, check_growth

pytest.importorskip("caa_biphasic")


@pytest.mark.parametrize("ages", [(1, 12), (0, 40)])
def test_checks(ages):
    check_growth("biphasic(age)", ages=ages, checks=GROWTH_CHECKS[:-1])


@pytest.mark.slow
def test_recovery():
    check_growth("biphasic(age)", checks="recovery")
