"""The filters of a panel of interest rates."""
