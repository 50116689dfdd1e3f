"""The model's parameters in the data's units."""

from bayes_cmar.core.coefficients import Coefficients
from bayes_cmar.core.granger import Granger, granger, is_integrated, largest_root
from bayes_cmar.core.spec import Array


class Parameters(Coefficients):
    """The coefficients of a cointegrated matrix autoregression, as plain arrays for `simulate`.

    Each argument becomes an attribute. Leading axes, if any, index draws.

    Parameters
    ----------
    alpha1, beta1 : array_like
        The rows' loadings and relations, each (d1, r1).
    alpha2, beta2 : array_like
        The columns' loadings and relations, each (d2, r2).
    Sigma1, Sigma2 : array_like, optional
        The errors' row and column covariances, (d1, d1) and (d2, d2). The default is the identity.
    B1, B2 : array_like, optional
        The coefficients of k lagged differences, (k, d1, d1) and (k, d2, d2). By default there are none.
    D, trend : array_like, optional
        The constant and the coefficient of t, each (d1, d2). The default is zero.
    seasonal : array_like, optional
        The seasonal effects in order from the first date, (seasons, d1, d2). By default there are none.
    exog : array_like, optional
        The regressors' coefficients, (regressors, d1, d2). By default there are none.
    Sigma : array_like, optional
        The covariance of vec(E), (d1·d2, d1·d2), in place of Sigma2 ⊗ Sigma1.
    nu : float, optional
        The degrees of freedom, ν > 2, of Student-t errors. The covariance is then their scale matrix.
    volatility_persistence, volatility_sd : float, optional
        The φ and σ of a stochastic volatility, given together. The covariance at date t is multiplied by exp(h_t),
        where h_t = φ h_{t-1} + σ u_t is stationary.

    Notes
    -----
    With t = 0 at the first date, the model is::

        ΔX_t = A1 X_{t-1} A2' + Σ_i B_i1 ΔX_{t-i} B_i2' + D + trend·t + seasonal_t + Σ_l exog_l z_lt + E_t

    Examples
    --------
    Two series in one column, of which the first closes half of their gap in each period:

    >>> import bayes_cmar as bc
    >>> pair = bc.Parameters(alpha1=[[-0.5], [0]], beta1=[[1], [-1]], alpha2=[[1]], beta2=[[1]])
    >>> pair.dims, bool(pair.is_i1)
    ((2, 1), True)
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
        """Split the system into random walks, a drift and a stationary part.

        Returns
        -------
        Granger
            The Granger representation: C, the drift and the trend directions. It exists only if the system is I(1).
        """
        return granger(self)
