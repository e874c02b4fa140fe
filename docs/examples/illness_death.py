"""An illness-death model with two time scales: a person's age, and the time since falling ill."""

import math

import networkx as nx
from matplotlib import pyplot
from scipy import stats

import smp

# Time is in years, from the age of 60. The figures are made up.
ONSET = stats.weibull_min(1.5, scale=30)
COURSE = stats.lognorm(0.7, scale=6)  # from falling ill to dying of it
OLD_AGE = stats.gompertz(0.1, scale=10)  # a hazard of 0.01 exp(t / 10)

graph = nx.MultiDiGraph()
graph.add_edge("healthy", "ill", dist=ONSET, label="onset")
graph.add_edge("ill", "died of it", dist=COURSE)
graph.add_edge("healthy", "died otherwise", dist=OLD_AGE, clock="age")
graph.add_edge("ill", "died otherwise", dist=OLD_AGE, clock="age")  # falling ill makes nobody younger
model = smp.Model(graph, start="healthy")

life = model.first_passage({"died of it", "died otherwise"})
print(f"Life expectancy        {life.mean():.4f} years, {life.occupancy()['ill']:.4f} of them ill")
print(f"Ever ill               {model.first_passage('ill').probability:.6f}")
print(f"Dies of it             {life.hitting_probabilities()['died of it']:.6f}")
print(f"Alive and ill at 75    {model.probability('ill', 15):.6f}")

patient = model.starting_at("ill", ages={"age": 10})
print(f"Ill at 70, alive at 75 {patient.probability('ill', 5):.6f}")

DISCOUNT = math.log(1.035)  # 3.5% a year
quality = model.reward(states={"healthy": 0.9, "ill": 0.6}, discount=DISCOUNT)
cost = model.reward(states={"ill": 4000}, edges={"onset": 12_000}, discount=DISCOUNT)
for name, total in {"Discounted QALYs": quality, "Discounted cost": cost}.items():
    print(f"{name:<23}{total.mean():.6g}, with a standard deviation of {total.var(math.inf) ** 0.5:.5g}")

smp.plot.state_probabilities(model, 45)
pyplot.savefig("illness_death.png", dpi=80)
