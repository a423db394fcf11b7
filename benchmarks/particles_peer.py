"""One pass of the `particles` package's bootstrap filter. It needs an older NumPy, so it runs in its own environment.

Reads returns and settings as JSON, and prints the least seconds and the mean log-likelihood.
"""

import json
import sys
import time

import numpy as np
import particles
from particles import state_space_models

given = json.load(sys.stdin)
model = state_space_models.StochVol(mu=given["level"], rho=given["phi"], sigma=given["sigma"])
bootstrap, seconds, logs = state_space_models.Bootstrap(ssm=model, data=np.array(given["returns"])), [], []
for _ in range(given["passes"]):
    run = particles.SMC(fk=bootstrap, N=given["count"], resampling="systematic", ESSrmin=0.5, collect="off")
    start = time.process_time()
    run.run()
    seconds.append(time.process_time() - start)
    logs.append(run.logLt)
print(json.dumps([min(seconds), float(np.mean(logs))]))
