"""The errors and warnings that the package raises on purpose."""


class CMARError(Exception):
    """Base of every error raised on purpose. Its message is meant for the user."""


class DataError(CMARError, ValueError):
    """The data, or a file, cannot be used as given."""


class SpecificationError(CMARError, ValueError):
    """An option, rank, prior or name is not valid."""


class EstimationError(CMARError, RuntimeError):
    """A computation could not produce a result."""


class OutputExistsError(CMARError, FileExistsError):
    """Writing would replace an earlier result."""


class CMARWarning(UserWarning):
    """Base of every warning about a doubtful input or result."""


class DataWarning(CMARWarning):
    """The data can be used, but may not be what the model expects."""


class NotLevelsWarning(DataWarning):
    """The series look like returns or differences, not levels."""


class MissingDataWarning(DataWarning):
    """Missing cells limit a result: a series is mostly missing, or a method could use only some of the data."""


class TrendingRegressorWarning(DataWarning):
    """An exogenous regressor does not look stationary."""


class UnusedOptionWarning(CMARWarning):
    """An option was given that has no effect on this call."""


class OptimisationWarning(CMARWarning):
    """The optimiser did not converge, or may have missed the highest peak."""


class PrecisionWarning(CMARWarning):
    """Rounding error is large enough to affect the result."""


class MultimodalityWarning(CMARWarning):
    """Several peaks matter, so a summary around one of them is too sure."""


class ShortSampleWarning(CMARWarning):
    """The sample is short beside the time that the relations take to revert, so asymptotic intervals are too narrow."""


class RHatWarning(CMARWarning):
    """The chains disagree."""


class EffectiveSampleSizeWarning(CMARWarning):
    """There are too few effective draws."""


class RoundTripWarning(CMARWarning):
    """Too few states travelled between the hottest and the coldest temperature."""


class DivergenceWarning(CMARWarning):
    """NUTS diverged, so part of the posterior may be missing."""


class MLEOutsidePosteriorWarning(CMARWarning):
    """The maximum-likelihood estimate lies where the posterior has almost no mass."""


class HigherLikelihoodWarning(CMARWarning):
    """A posterior draw has a higher likelihood than the maximum-likelihood estimate."""


class SeparabilityWarning(CMARWarning):
    """The Kronecker covariance is rejected, so model-based intervals can be too narrow."""


class HeavyTailsWarning(CMARWarning):
    """The fitted tails are so heavy that the errors barely have a variance."""


class StabilityWarning(CMARWarning):
    """The fitted system may not be I(1): it has explosive or extra unit roots."""


class ScenarioWarning(CMARWarning):
    """The model finds a scenario, or a pattern of signs, very unlikely."""


class TradingWarning(CMARWarning):
    """A backtest lost all its equity, or could not take some of its signals."""


class RankWarning(CMARWarning):
    """The recommended ranks are a close call, or other evidence disagrees with them."""
