import json
import sys

from harness import seconds
from stockpyl import sim, ssm_serial
from stockpyl.supply_chain_network import serial_system


def optimum(holding, lead_times, backorder, mean, sd):
    echelon = [here - above for here, above in zip(holding, [*holding[1:], 0], strict=True)]
    nodes = range(1, len(holding) + 1)
    found = []

    def work():
        found[:] = ssm_serial.optimize_base_stock_levels(
            num_nodes=len(holding),
            echelon_holding_cost=dict(zip(nodes, echelon, strict=True)),
            lead_time=dict(zip(nodes, lead_times, strict=True)),
            stockout_cost=backorder,
            demand_mean=mean,
            demand_standard_deviation=sd,
        )

    return {"seconds": seconds(work, 2), "cost": found[1]}


def simulation(firms, periods):
    def work():
        network = serial_system(
            firms,
            local_holding_cost=1,
            stockout_cost=4,
            shipment_lead_time=2,
            demand_type="N",
            mean=50,
            standard_deviation=5,
            policy_type="BS",
            base_stock_level=110,
        )
        sim.simulation(network, periods, rand_seed=0, progress_bar=False, consistency_checks="N")

    return {"rate": firms * periods / seconds(work, 2)}


task, arguments = map(json.loads, sys.argv[1:])
print(json.dumps({"optimum": optimum, "simulation": simulation}[task](**arguments)))
