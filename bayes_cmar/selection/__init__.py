"""Whether a panel is cointegrated, and at which ranks and lags."""
