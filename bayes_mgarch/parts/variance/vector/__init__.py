"""Systems of variances with spillovers (Karanasos and Xu, 2017; Campos-Martins and Amado)."""
