"""Response surfaces and sequential policies for costly, noisy simulations."""

# First, from a shallow stack. Reached through several of our modules, it loads a
# quarter slower, as CPython keeps mapping and unmapping a block of frames.
import sklearn  # noqa: F401

from sklearn_shape.approximation import (
    ApproximationAssistedRegressor,
    approximation_assisted_mean,
    biased_control_variate_mean,
)
from sklearn_shape.compose import ChainRuleRegressor
from sklearn_shape.convex import ConvexRegressor
from sklearn_shape.data import DesignPointKFold, FarInputWarning, SampleCovariance
from sklearn_shape.digar import DiGARRegressor
from sklearn_shape.isotonic import IsotonicGLS, isotonic_gls
from sklearn_shape.kriging import (
    GESKRegressor,
    RareEventWarning,
    StochasticKrigingRegressor,
)
from sklearn_shape.noise import GradientContradictionWarning, summarize_replications
from sklearn_shape.optimize import TrustRegionPolicy, minimize_simulation, select_best
from sklearn_shape.pricing import BayesianLogisticClassifier, PricingPolicy
from sklearn_shape.selection import (
    IndifferenceZonePolicy,
    KnowledgeGradientPolicy,
    LinearLossPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    SelectionPrior,
)
from sklearn_shape.spline import (
    ShapeContradictionWarning,
    ShapeSplineClassifier,
    ShapeSplineQuantileRegressor,
    ShapeSplineRegressor,
)
from sklearn_shape.storage import load_model, load_policy, save_model, save_policy

__version__ = "0.3.0"

__all__ = [
    "ApproximationAssistedRegressor",
    "BayesianLogisticClassifier",
    "ChainRuleRegressor",
    "ConvexRegressor",
    "DesignPointKFold",
    "DiGARRegressor",
    "FarInputWarning",
    "GESKRegressor",
    "GradientContradictionWarning",
    "IndifferenceZonePolicy",
    "IsotonicGLS",
    "KnowledgeGradientPolicy",
    "LinearLossPolicy",
    "OCBAPolicy",
    "PLUCKPolicy",
    "PricingPolicy",
    "RareEventWarning",
    "SampleCovariance",
    "SelectionPrior",
    "ShapeContradictionWarning",
    "ShapeSplineClassifier",
    "ShapeSplineQuantileRegressor",
    "ShapeSplineRegressor",
    "StochasticKrigingRegressor",
    "TrustRegionPolicy",
    "approximation_assisted_mean",
    "biased_control_variate_mean",
    "isotonic_gls",
    "load_model",
    "load_policy",
    "minimize_simulation",
    "save_model",
    "save_policy",
    "select_best",
    "summarize_replications",
]
