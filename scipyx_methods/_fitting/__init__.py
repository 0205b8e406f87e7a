"""What fits curves: `curve_fit`, `curve_fit_many`, `leastsq` and `fit`."""
