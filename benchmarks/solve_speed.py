"""Time and error of the solve alone, on simulated observations, beside OpenCV's and SciPy's solvers.

python benchmarks/solve_speed.py ours        each size in a process of its own, for its peak memory
python benchmarks/solve_speed.py opencv      calibrateMultiview needs OpenCV 5
python benchmarks/solve_speed.py scipy       least_squares against our iteration, on the very same problem
"""

import argparse
import multiprocessing
import resource
import time

import cv2
import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from embcal_core.calibration import Calibration, ProjectorCalibration, Verdict
from embcal_core.geometry import Lens, Transform
from embcal_core.measuring.board_fit import fit_board
from embcal_core.solving.adjustment.bundle import with_ripple
from embcal_core.solving.adjustment.least_squares import Problem
from embcal_core.solving.adjustment.noise import rough_noise
from embcal_core.solving.initialisation.seeds import find_start
from embcal_core.solving.model.compensation import face_crossings
from embcal_core.solving.model.reprojection import jacobian
from embcal_core.solving.model.rows import make_rows, order_poses
from embcal_core.solving.solve import solve
from embcal_sim.scenes import make_scene
from embcal_sim.truth import measure_pairs, observe, volume_errors

CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 200, 1e-12)
PINHOLE = (
    cv2.CALIB_USE_INTRINSIC_GUESS | cv2.CALIB_ZERO_TANGENT_DIST | cv2.CALIB_FIX_K1 | cv2.CALIB_FIX_K2 | cv2.CALIB_FIX_K3
)


def simulate(count):
    scene, rng = make_scene(f"array{count}"), np.random.default_rng(0)
    return scene, observe(scene, rng), fit_board(scene.rig, measure_pairs(scene, rng))


def timed(label, scene, solver):
    start, cpu = time.perf_counter(), time.process_time()
    calibration = solver()
    seconds = f"{time.perf_counter() - start:.2f} s ({time.process_time() - cpu:.2f} s of CPU)"
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    error = np.sqrt(np.mean(np.square(list(volume_errors(scene, calibration).values()))))
    print(f"{len(scene.projectors):4} projectors, {label}: {seconds}, {peak_mb:.0f} MB, {error:.3f} px", flush=True)


def ours(count):
    scene, observations, board = simulate(count)
    timed("joint", scene, lambda: solve(scene.rig, observations, board).calibration)
    timed("zhang", scene, lambda: solve(scene.rig, observations, board, "zhang").calibration)


def opencv(count):
    """OpenCV is handed the true K to start from, and calibrateMultiview the true camera centres."""
    scene, observations, board = simulate(count)
    views = {name: {} for name in scene.projectors}
    for each in observations:
        crossing = face_crossings(scene.rig, board, each.camera, each.camera_px)[0] / 1e3
        views[each.projector].setdefault(each.pose, []).append([*crossing, 0, *each.projector_px])
    views = {
        name: {pose: np.float32(view) for pose, view in own.items() if len(view) == len(scene.cameras)}
        for name, own in views.items()
    }
    lenses = [projector.lens for projector in scene.projectors.values()]
    roomy = [(2 * lens.resolution[0], 2 * lens.resolution[1]) for lens in lenses]  # a centre outside is refused

    def calibration(Ks, turns, shifts):
        found = {}
        for name, lens, K, turn, shift in zip(views, lenses, Ks, turns, shifts, strict=True):
            pose = Transform(cv2.Rodrigues(turn)[0] if turn.size == 3 else turn, shift.ravel()).inverse()
            found[name] = ProjectorCalibration(Lens(lens.resolution, K), pose, 0.0)
        return Calibration("opencv", found, dict.fromkeys(found, Verdict("good")))

    def each_alone(centres=None):
        fits = []
        for own, lens, size in zip(views.values(), lenses, roomy, strict=True):
            points, pixels = ([view[:, part].copy() for view in own.values()] for part in (slice(3), slice(3, 5)))
            points = points if centres is None else [centres] * len(points)
            _, K, _, turns, shifts = cv2.calibrateCamera(
                points, pixels, size, lens.K.copy(), np.zeros(5), flags=PINHOLE, criteria=CONVERGED
            )
            fits.append((K, turns[0], shifts[0]))
        return list(zip(*fits, strict=True))

    def multiview():
        poses, unseen = order_poses(observations), np.full((len(scene.cameras), 5), -1, np.float32)
        centres = np.float32([camera.board_from_camera.translation for camera in scene.cameras.values()])
        _, Ks, _, turns, shifts = cv2.calibrateMultiview(
            [centres] * len(poses),
            [[own.get(pose, unseen)[:, 3:].copy() for pose in poses] for own in views.values()],
            roomy,
            np.uint8([[pose in own for pose in poses] for own in views.values()]),
            np.zeros(count, np.uint8),
            list(each_alone(centres)[0]),  # its own first stage takes no K to start from
            [np.zeros(5) for _ in lenses],
            None,
            None,
            flags=cv2.CALIB_USE_INTRINSIC_GUESS,
        )
        return calibration(Ks, turns, shifts)

    timed("calibrateCamera", scene, lambda: calibration(*each_alone()))
    if hasattr(cv2, "calibrateMultiview"):
        timed("calibrateMultiview", scene, multiview)


def scipy(count):
    """One minimisation with fixed noise from our start; a solve takes several. SciPy gets the sparse Jacobian."""
    scene, observations, board = simulate(count)
    poses = order_poses(observations)
    rows = make_rows(scene.rig, observations, poses)
    state = with_ripple(board, find_start(scene.rig, None, rows, len(poses))[0].anchored(0))
    problem = Problem(scene.rig, board, rows, rough_noise(state, rows), state)
    layout, own_size = problem.layout, state.projectors.size

    def at(x):
        return layout.stepped(state, (x[:own_size].reshape(state.projectors.shape), x[own_size:]))

    def residuals(x):
        misfits = problem.misfits(at(x))
        return np.concatenate([misfits.rows.ravel(), misfits.projectors.ravel(), misfits.cameras])

    def derivatives(x):
        parts = jacobian(at(x), rows).scaled(1 / problem.sigmas)
        own = sparse.block_diag([np.vstack(parts.projector[rows.of(m)]) for m in rows.projectors])
        shared = np.vstack(layout.times_shared(parts, np.arange(len(rows)), np.eye(layout.shared_size)))
        shared[:, layout.camera_size : layout.camera_size + 6] = 0  # the first pose is fixed
        cameras = np.pad(problem.camera_prior.A, ((0, 0), (0, 6 * len(poses))))
        blocks = [[own, shared], [sparse.diags(1 / problem.prior_sigma.ravel()), None], [None, cameras]]
        matrix = sparse.bmat(blocks, "csr")
        matrix.eliminate_zeros()
        return matrix

    def by_scipy():
        start = np.zeros(own_size + layout.shared_size)
        return at(least_squares(residuals, start, derivatives, x_scale="jac", max_nfev=20).x)

    for label, minimise in (("ours", lambda: problem.minimise(state, 20, 0.0, 1.0)[0]), ("SciPy", by_scipy)):
        cpu = time.process_time()
        cost = problem.misfits(minimise()).cost
        print(f"{count:4} projectors, {label}: cost {cost:.1f} in {time.process_time() - cpu:.2f} s of CPU", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    solvers = {"ours": (ours, (25, 100, 256)), "opencv": (opencv, (25,)), "scipy": (scipy, (25,))}
    parser.add_argument("solver", choices=solvers)
    parser.add_argument("counts", type=int, nargs="*", help="of projectors")
    args = parser.parse_args()
    run, counts = solvers[args.solver]
    for count in args.counts or counts:
        process = multiprocessing.Process(target=run, args=(count,))
        process.start()
        process.join()


if __name__ == "__main__":
    main()
