"""The speed table: three cases, mapped by `Mapper` and by the paper's method in plain NumPy."""
