import numpy as np
from scipy import optimize, special

from jaxdif.methods.observed.regression.null_draws import _FixedDesignRegression
from tests.support import close

X = np.linspace(-2, 2, 6)
REGRESSION = _FixedDesignRegression(
    np.c_[np.ones(6), X], 0.1 * X[:, None] ** 2, np.full((6, 1), 5.0)
)


def greatest_loglik(right):
    def loss(parameters):
        logits = REGRESSION.predictors @ parameters + REGRESSION.offset[:, 0]
        return -(right @ special.log_expit(logits) + (5 - right) @ special.log_expit(-logits))

    return -optimize.minimize(loss, np.zeros(2), method="BFGS", tol=1e-9).fun


def test_tables_near_the_start_far_from_it_and_separated_all_reach_their_maximum():
    typical = 5 * special.expit(X)[:, None]
    near = np.random.default_rng(0).binomial(5, typical / 5, (6, 20))
    right = np.c_[near, [5, 4, 3, 1, 1, 0], [0, 0, 0, 5, 5, 5], [0, 0, 2, 5, 5, 5]].astype(float)
    close(REGRESSION.maxima(right, typical), [greatest_loglik(own) for own in right.T], 1e-5)
