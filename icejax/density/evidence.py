import jax, numpy as np
from dataclasses import replace
from icejax.density.layout import *
from icejax.density.problem import *
from icejax.density.choice import weighted_choice
from icejax.runtime.precision import precision
@jax.jit
def _score(problem,h,state):
    g=problem.map(problem.smoother(h),problem.counts)
    return g.log_likelihood(state,problem.counts), g.degrees_of_freedom(state)
def automatic_bandwidth(sample, options):
    low,high=sample.extent
    hs=(high-low)*np.geomspace(1/60,1/2.5,12)/options.kernel.std
    options=replace(options,solver="auto",dtype="float64",tol=1e-6,quadrature="exact")
    layout=evenly(sample,*span(sample,hs[-1]/2,options),256)
    with precision():
        problem=set_up(sample,layout,options); state=starting_state(layout); out=[]
        for h in hs[::-1]:
            state=solve_once(problem,h/layout.spacing,state,options).value
            l,d=_score(problem,np.float64(h/layout.spacing),state); out.append(float(l-2*d))
    return weighted_choice(hs,np.array(out[::-1]))
