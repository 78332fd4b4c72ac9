"""The speed table: three cases, mapped by the engine and by the paper's method written plainly."""
