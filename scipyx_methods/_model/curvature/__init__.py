"""The matrix B of a quadratic model: prepared once per point, solved once per trial."""
