"""Print the errors and the solves of interpolated scenarios: python -m tests.pricing.grid_scenario_accuracy"""

from dataclasses import replace

import numpy as np

from pricing.batch import SCENARIO_ERRORS
from tests.pricing.test_grid_scenarios import book, gain_errors, in_scenarios, judged, market_moves, method_for

COUNT = 400


def main():
    batch, moves, solves = book(COUNT), market_moves(COUNT, 501), []
    method, moved = method_for("american", batch), in_scenarios(batch, moves, cells := judged(moves))
    counted = replace(method.interpolate, revalue=lambda *given: solves.append(len(given[0])) or method.revalue(*given))
    wanted = method.price(moved, "high")
    for accuracy in SCENARIO_ERRORS:
        solves.clear()
        prices, solved = counted(batch, moves, accuracy), method.price(moved, accuracy).reshape(cells[0].shape)
        print(f"{accuracy}: {sum(solves) / COUNT:.1f} nodes and {np.isnan(prices).sum() / COUNT:.1f} full solves each")
        mixed = np.where(np.isnan(prices[*cells]), solved, prices[*cells])
        for name, found in (("interpolated", mixed), ("all solved in full", solved)):
            errors = gain_errors(found, wanted)[:, 1:]
            print(f"  {name}: 99% within {np.quantile(errors, 0.99):.1e}, worst {errors.max():.1e}")


if __name__ == "__main__":
    main()
