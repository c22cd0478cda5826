"""Time the adequacy indices of RTS-79 here and in gen-adequacy (pip install gen-adequacy).

Each side starts from its own description of the units and the 8,736 loads, already in memory, and
then builds its outage table and reads LOLE and EUE. Nothing is kept from one run to the next.
"""

import statistics
import time

import gen_adequacy

import overhaul
from overhaul.models.maintenance import OutagePlan
from overhaul.models.thermal.load import read_load
from overhaul.models.thermal.simulator import Simulation
from overhaul.models.thermal.stack import read_stack

ROUNDS = 41
instance, rts = overhaul.load("rts79"), gen_adequacy.ieee_rts()
hours = len(rts.load_profile)


def ours(costing):
    metrics = overhaul.evaluate(instance, "thermal", options={"costing": costing}).metrics
    return metrics["lole_hours"], metrics["eue_mwh"]


def simulator():
    stack, load = read_stack(instance, None), read_load(instance, None)
    available_mw = OutagePlan(instance, None).available_mw()
    lolp, short_mw = Simulation(instance, stack, load, available_mw).reliability()
    return lolp @ load.hours, short_mw @ load.hours


def theirs(binned):
    system = gen_adequacy.SingleNodeSystem(rts.gen_list, rts.load_profile, resolution=1)
    return hours * system.lolp() if binned else system.lole(), hours * system.epns()


contenders = {
    "overhaul, the simulator alone": simulator,
    "overhaul.evaluate, costing=false": lambda: ours(costing=False),
    "overhaul.evaluate, with production costs": lambda: ours(costing=True),
    "gen-adequacy, lole() and epns()": lambda: theirs(binned=False),
    "gen-adequacy, lolp() and epns(), binned load": lambda: theirs(binned=True),
}
seconds, indices = {name: [] for name in contenders}, {}
for _ in range(ROUNDS):  # in turns, so that a busy machine slows all alike
    for name, run in contenders.items():
        began = time.process_time()
        indices[name] = run()
        seconds[name].append(time.process_time() - began)

print(f"{'':46}{'LOLE, h':>10}{'EUE, MWh':>10}{'median CPU ms':>15}")
for name, (lole_hours, eue_mwh) in indices.items():
    print(
        f"{name:46}{lole_hours:10.6f}{eue_mwh:10.2f}{1e3 * statistics.median(seconds[name]):15.2f}"
    )
