import numpy as np
import pytest
from scipy import special

from jaxdif.stats.significance import chi_square_p_value


@pytest.mark.parametrize("df", [0, 1, 2, 2.5, 3, 4, 7, 15, 16, 17, np.nan])
def test_the_tail_is_scipys_at_any_size(df):
    statistic = np.r_[np.geomspace(1e-12, 1300, 50), 0, 1e300, np.inf, -1, np.nan]
    found = chi_square_p_value(statistic, df)
    np.testing.assert_allclose(found, special.chdtrc(df, statistic), rtol=1e-12)


def test_shapes_broadcast():
    statistic, df = np.array([[1.0], [9.0]]), np.array([1, 2, 5])
    np.testing.assert_allclose(chi_square_p_value(statistic, df), special.chdtrc(df, statistic))
    assert isinstance(chi_square_p_value(np.float64(2), 2), float)
