"""From a scenario to an array and a plot."""

import matplotlib.pyplot as plt

import feemg

recording = feemg.simulate(feemg.load_scenario("first-dorsal-interosseous"))
plt.plot(recording.time_s, recording.with_montage("sd").emg_uv[:, 12], linewidth=0.5)
plt.gca().set(xlabel="Time (s)", ylabel="EMG (µV)")
plt.savefig("first-signal.png")
