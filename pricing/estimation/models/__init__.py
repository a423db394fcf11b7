"""The models that can be fitted to a history. Adding one is a file here, its kernels, and its name below."""

from pricing.estimation.models.arrival import NIGSA, VG, VGSA
from pricing.estimation.models.autoregression import LINEAR, LOG_VARIANCE
from pricing.estimation.models.heston import HESTON

STATE_MODELS = {model.name: model for model in (HESTON, VGSA, NIGSA, LOG_VARIANCE, VG, LINEAR)}
