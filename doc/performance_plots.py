"""Draw the measured figures of speed.csv and growth.csv."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

speed, growth = pd.read_csv("speed.csv"), pd.read_csv("growth.csv")
figure, (left, right) = plt.subplots(
    1, 2, figsize=(11, 6), width_ratios=(3, 2), layout="constrained"
)
labels = speed["model"] + ": " + speed["job"]
bars = left.barh(labels, speed["speed-up"], color="#2a7f9e", log=True)
left.bar_label(bars, [f"{ratio:,.7g}×" for ratio in speed["speed-up"]], padding=3, fontsize=8)
left.set(xlim=(1, 1e8), xlabel="speed-up")
left.invert_yaxis()

cells = growth["side"] ** 2
work = cells * np.log(cells)
right.loglog(cells, growth["seconds"], "o-", color="#2a7f9e", label="measured")
right.loglog(cells, work * (growth["seconds"] / work).iloc[-1], ":", color="0.4", label="N log N")
right.set(xlabel="cells, N", ylabel="seconds", title="Terrain g_z at every node")
right.legend()
for axes in (left, right):
    axes.spines[["top", "right"]].set_visible(False)
