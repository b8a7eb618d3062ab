"""Time and error of the solve alone, on simulated observations, beside OpenCV's and SciPy's solvers.

python benchmarks/solve_speed.py ours        each size in a process of its own, for its peak memory
python benchmarks/solve_speed.py opencv      ours in turns with calibrateMultiview, which needs OpenCV 5
python benchmarks/solve_speed.py parts       where our time goes, and the error if we stopped after the coarse fit
python benchmarks/solve_speed.py scipy       least_squares against our iteration, on the very same problem

The solve always fits its site model. The room is still, unless --site is given.
"""

import argparse
import multiprocessing
import resource
import time
from collections import defaultdict
from contextlib import ExitStack
from unittest.mock import patch

import cv2
import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from embcal_core.calibration import Calibration, ProjectorCalibration, Verdict
from embcal_core.geometry import Transform
from embcal_core.lenses import Lens
from embcal_core.measuring.board_fit import fit_board
from embcal_core.pipeline import solve
from embcal_core.solving import joint, joint_fit
from embcal_core.solving.adjustment.bundle import with_residual_distortion
from embcal_core.solving.adjustment.layout import POSES
from embcal_core.solving.adjustment.least_squares import BundleProblem
from embcal_core.solving.adjustment.noise import coarse_noise
from embcal_core.solving.advice.advisor import Advisor
from embcal_core.solving.initialisation.seeds import find_start
from embcal_core.solving.kinds import make_rows
from embcal_core.solving.model import optics as op
from embcal_core.solving.model.compensation import face_crossings
from embcal_core.solving.model.reprojection import Prediction, jacobian
from embcal_core.solving.model.rows import order_poses
from embcal_sim.scenes import make_scene
from embcal_sim.site import on_site
from embcal_sim.truth import measure_pairs, observe, volume_errors

TURNS, LARGE = 9, 256
CONVERGED = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 200, 1e-12)
PINHOLE = (
    cv2.CALIB_USE_INTRINSIC_GUESS | cv2.CALIB_ZERO_TANGENT_DIST | cv2.CALIB_FIX_K1 | cv2.CALIB_FIX_K2 | cv2.CALIB_FIX_K3
)


def simulate(count, site):
    scene, rng = make_scene(f"array{count}"), np.random.default_rng(0)
    scene = on_site(scene) if site else scene
    return scene, observe(scene, rng), fit_board(scene.rig, measure_pairs(scene, rng))


def error_px(scene, calibration):
    return np.sqrt(np.mean(np.square(list(volume_errors(scene, calibration).values()))))


def timed(scene, solvers, turns=1):
    """Prints and returns the median CPU seconds of each. They take turns, so that a busy machine slows all alike."""
    seconds, results = {label: [] for label in solvers}, {}
    for _ in range(turns):
        for label, solver in solvers.items():
            start = time.process_time()
            results[label] = solver()
            seconds[label].append(time.process_time() - start)
    peak_mb, medians = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, {}
    for label, calibration in results.items():
        error, medians[label] = error_px(scene, calibration), np.median(seconds[label])
        print(
            f"{len(scene.projectors):4} projectors, {label}: {medians[label]:.2f} s, {peak_mb:.0f} MB, {error:.3f} px",
            flush=True,
        )
    return medians


def ours(count, site):
    scene, observations, board = simulate(count, site)
    timed(scene, {"joint": lambda: solve(scene.rig, observations, board).calibration}, 3)
    timed(scene, {"zhang": lambda: solve(scene.rig, observations, board, "zhang").calibration})


def parts(count, site):
    """The coarse fit is the counterpart of calibrateMultiview: one bundle adjustment, as if nothing moved."""
    scene, observations, board = simulate(count, site)
    seconds, last = defaultdict(float), {}
    steps = {
        "the start and the coarse fit": (joint_fit, "coarse_state"),
        "the full fit, with its noise and covariance": (joint_fit, "full_adjustment"),
        "the search for bumps": (joint, "find_bumps"),
        "OpenCV's model and the predicted errors": (joint, "reduce_and_assess"),
        "the advice": (Advisor, "next_pose"),
    }

    def counted(label, step):
        def run(*arguments):
            start = time.process_time()
            last[step.__name__] = step(*arguments)
            seconds[label] += time.process_time() - start
            return last[step.__name__]

        return run

    solve(scene.rig, observations, board)
    with ExitStack() as patches:
        for label, (owner, name) in steps.items():
            patches.enter_context(patch.object(owner, name, counted(label, getattr(owner, name))))
        for _ in range(TURNS):
            counted("all", solve)(scene.rig, observations, board)
    whole = seconds.pop("all")
    for label, own in (seconds | {"the other checks, and the result": whole - sum(seconds.values())}).items():
        print(f"{count:4} projectors, {label}: {own / TURNS * 1e3:.0f} ms, {own / whole:.0%}")

    found = {
        spec.name: ProjectorCalibration(op.as_lens(optics, spec.resolution), op.as_transform(optics[op.POSE]), 0.0)
        for spec, optics in zip(scene.rig.projectors, last["coarse_state"][0].anchored(0).projectors, strict=True)
    }
    coarse = Calibration("joint", found, dict.fromkeys(found, Verdict("good")))
    full = last["solve"].calibration
    print(f"{error_px(scene, coarse):.3f} px after the coarse fit, and {error_px(scene, full):.3f} px in the end")


def opencv(count, site):
    """OpenCV is handed the true K to start from, and calibrateMultiview the true camera centres."""
    scene, observations, board = simulate(count, site)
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

    cv2.setNumThreads(1)  # as ours has; waiting threads would count as its time
    solvers = {"joint": lambda: solve(scene.rig, observations, board).calibration}
    solvers["calibrateCamera"] = lambda: calibration(*each_alone())
    if not hasattr(cv2, "calibrateMultiview"):
        timed(scene, solvers, TURNS)
        print(f"OpenCV {cv2.__version__} has no calibrateMultiview. Run this in the environment of 'make test-newest'.")
        return
    seconds = timed(scene, solvers | {"calibrateMultiview": multiview}, TURNS)
    large, *measured = simulate(LARGE, site)
    seconds["large"] = timed(large, {"joint": lambda: solve(large.rig, *measured).calibration}, 3)["joint"]
    small, large, peer = (seconds[label] for label in ("joint", "large", "calibrateMultiview"))
    print(f"times calibrateMultiview's for {count}: {small / peer:.2f} for {count}, and {large / peer:.1f} for {LARGE}")


def scipy(count, site):
    """One minimisation with fixed noise from our start; a solve takes several. SciPy gets the sparse Jacobian."""
    scene, observations, board = simulate(count, site)
    poses = order_poses(observations)
    rows = make_rows(scene.rig, observations, poses)
    state = with_residual_distortion(board, find_start(scene.rig, None, rows, len(poses))[0].anchored(0))
    problem = BundleProblem(scene.rig, board, rows, coarse_noise(Prediction(state, rows)), state)
    layout, sizes = problem.layout, [np.prod(shape) for shape in problem.layout.shapes]

    def at(x):
        parts = np.split(x, np.cumsum(sizes)[:-1])
        return Prediction(layout.stepped(state, list(map(np.reshape, parts, layout.shapes))), rows)

    def residuals(x):
        misfits = problem.whitened_residuals(at(x))
        return np.concatenate(
            [*(side.ravel() for side in np.hsplit(misfits.rows, 2)), misfits.projectors.ravel(), misfits.cameras]
        )

    def spread(part, kind, side):
        columns = (layout.numbers[kind][:, None] * layout.shapes[kind][1] + layout.columns[side][kind]).repeat(
            2, axis=0
        )
        values = np.vstack(part / problem.sigmas[:, 2 * side, None, None])
        values[columns < 6 * (kind == POSES)] = 0  # the first pose is fixed
        starts = np.arange(len(values) + 1) * values.shape[1]
        return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), (len(values), sizes[kind]))

    def derivatives(x):
        sides = enumerate(jacobian(at(x).state, rows))
        blocks = [[spread(part, kind, side) for kind, part in enumerate(parts)] for side, parts in sides]
        blocks += [[sparse.diags(1 / problem.prior_sigma.ravel()), None, None], [None, None, problem.camera_prior.A]]
        matrix = sparse.bmat(blocks, "csr")
        matrix.eliminate_zeros()
        return matrix

    def by_scipy():
        return at(least_squares(residuals, np.zeros(sum(sizes)), derivatives, x_scale="jac", max_nfev=20).x)

    def by_ours():
        return problem.minimise(Prediction(state, rows), 20, 0.0, 1.0).prediction

    for label, minimise in (("ours", by_ours), ("SciPy", by_scipy)):
        cpu = time.process_time()
        cost = problem.whitened_residuals(minimise()).cost
        print(f"{count:4} projectors, {label}: cost {cost:.1f} in {time.process_time() - cpu:.2f} s of CPU", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    solvers = {"ours": (ours, (25, 100, 256)), "opencv": (opencv, (25,)), "scipy": (scipy, (25,))}
    solvers["parts"] = parts, (25,)
    parser.add_argument("solver", choices=solvers)
    parser.add_argument("counts", type=int, nargs="*", help="of projectors")
    parser.add_argument(
        "--site", action="store_true", help="projectors drift, lenses sag, and the board bends and sways"
    )
    args = parser.parse_args()
    run, counts = solvers[args.solver]
    for count in args.counts or counts:
        process = multiprocessing.Process(target=run, args=(count, args.site))
        process.start()
        process.join()


if __name__ == "__main__":
    main()
