"""
Layers on the whole globe or around a pole, by convolutions along the parallels.

Between a parallel of stations and a row of cells, the kernel depends on the longitudes only through
their difference. The sum along the row is therefore a circular convolution, exactly and at any
latitude (Haagmans, de Min and van Gelderen 1993; Zhao et al. 2019). The kernel is interpolated in
height by a polynomial, so that a column enters only through the moments of its density.
"""
