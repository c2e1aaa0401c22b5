"""Times MyoGen's unit potentials through its public interface. It runs in an environment of its own."""

import time

import myogen
import quantities as pq
from myogen import simulator

myogen.set_random_seed(1)
thresholds, _ = simulator.RecruitmentThresholds(10, 30)
muscle = simulator.Muscle(
    thresholds, radius__mm=3.0 * pq.mm, fiber_density__fibers_per_mm2=40.0 / pq.mm**2, autorun=True
)
grid = simulator.SurfaceElectrodeArray(8, 8, 2.0 * pq.mm, 0.5 * pq.mm, bending_radius__mm=(3 + 0.3 + 1.29) * pq.mm)
emg = simulator.SurfaceEMG(muscle, [grid], internal_sampling_frequency__Hz=2048.0 * pq.Hz)
times = []
for _ in range(2):  # the first pass compiles
    start = time.perf_counter()
    emg.simulate_muaps(execution=simulator.ExecutionPolicy(max_workers=1), use_gpu=False, verbose=False)
    times.append(time.perf_counter() - start)
print(min(times) / sum(muscle.resulting_number_of_innervated_fibers))
