"""The model's parameters in the data's units."""

from bayes_cmar.core.coefficients import Coefficients
from bayes_cmar.core.granger import Granger, granger, is_integrated, largest_root
from bayes_cmar.core.spec import Array


class Parameters(Coefficients):
    """The coefficients of a cointegrated matrix autoregression. Leading axes, if any, index draws.

    Parameters
    ----------
    alpha1, beta1 : (d1, r1)
    alpha2, beta2 : (d2, r2)
    Sigma1, Sigma2 : (d1, d1) and (d2, d2), the identity by default.
    B1, B2 : (k, d1, d1) and (k, d2, d2), none by default.
    D, trend : (d1, d2), the constant and the coefficient of t; zero by default.
    seasonal : (seasons, d1, d2), the effects in order from the first date; none by default.
    exog : (regressors, d1, d2), none by default.
    Sigma : (d1·d2, d1·d2), optional. The covariance of vec(E), in place of Sigma2 ⊗ Sigma1.
    nu : optional. The errors are Student-t with ν > 2 degrees of freedom, and the covariance is their scale matrix.
    volatility_persistence, volatility_sd : φ and σ, optional, and given together. The covariance at date t is
        multiplied by exp(h_t), where h_t = φ h_{t-1} + σ u_t is stationary.

    Notes
    -----
    With t = 0 at the first date,

        ΔX_t = A1 X_{t-1} A2' + Σ_i B_i1 ΔX_{t-i} B_i2' + D + trend·t + seasonal_t + Σ_l exog_l z_lt + E_t
    """

    @property
    def largest_root(self) -> Array:
        """The largest modulus among the vectorised system's roots, but for the unit roots that the ranks impose."""
        return largest_root(self)

    @property
    def is_i1(self) -> Array:
        """Whether the vectorised system is I(1): not explosive, and with no further unit root."""
        return is_integrated(self.largest_root)

    def granger(self) -> Granger:
        """The Granger representation: C, the drift and the trend directions."""
        return granger(self)
