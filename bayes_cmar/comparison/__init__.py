"""The posterior beside the frequentist laws, or beside a known truth."""
