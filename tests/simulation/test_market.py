import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape.simulation import LogisticMarket


def test_sales_happen_as_often_as_the_true_mean_says():
    market = LogisticMarket(intercept=1, coef=[2, -1])
    X = [[0, 1], [0, 1 + np.log(3)], [np.log(3), 1]]
    assert_allclose(market.true_mean(X), [0.5, 0.25, 0.9])
    y = market.sample(X, n_replications=20_000, random_state=0).y.reshape(3, -1)
    assert set(y.ravel()) == {0, 1}
    assert_allclose(y.mean(axis=1), [0.5, 0.25, 0.9], atol=0.012)


def test_under_common_random_numbers_a_buyer_also_buys_for_less():
    runs = LogisticMarket().sample(
        [[390], [410]], n_replications=200, common_random_numbers=True, random_state=0
    )
    cheap, dear = runs.y.reshape(2, -1)
    assert (cheap >= dear).all()


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="coef must hold one slope"):
        LogisticMarket(coef=[[1, 2]])
    with pytest.raises(ValueError, match="intercept must be a finite number"):
        LogisticMarket(intercept=np.inf)
    with pytest.raises(ValueError, match="X has 2 features"):
        LogisticMarket().true_mean([[1, 2]])
