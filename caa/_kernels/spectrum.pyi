from caa._util.arrays import Array, Index

def autoregressive(rho: float, frequency: Array, order: int, least: float) -> Array: ...

class Structure:
    spectrum: Array
    band: Array
    log_determinant: float
    visible: float
    level_sd: float
    def __init__(self, spectrum: Array, bands: Array, order: int, ages: int) -> None: ...
    def cuts(self, through: int) -> Index: ...
