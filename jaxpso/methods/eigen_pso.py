from jaxpso.methods.pso import PSO


class EigenPSO(PSO):
    pass
