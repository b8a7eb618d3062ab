"""What each kind of board file gives `embcal align`, on simulated rigs: its error, and the wrong pixels it notices."""

from dataclasses import replace

import numpy as np

from embcal_core.alignment.homographies import Alignment, align
from embcal_core.board import Board
from embcal_core.geometry import Array, apply_homography
from embcal_core.measuring.board_fit import fit_board
from embcal_core.pipeline import solve
from embcal_sim.scene import Scene
from embcal_sim.scenes import make_scene, random_scene
from embcal_sim.truth import measure_pairs, observe

SEEDS = range(5)
WRONG_PX = (0, 2, 4, 8, 16)
GRID = np.mgrid[-1:1:7j, -1:1:7j].reshape(2, -1).T


def boards(seed: int, rng: np.random.Generator) -> dict[str, Board | None]:
    earlier = make_scene("trio", seed + 100, board_seed=seed)
    measured = fit_board(earlier.rig, measure_pairs(earlier, rng))
    seen = observe(earlier, rng)
    return {
        "none": None,
        "measured": measured,
        "solved, never measured": solve(earlier.rig, seen).board,
        "measured, then solved": solve(earlier.rig, seen, measured).board,
    }


def errors_px(scene: Scene, alignment: Alignment, places_mm: Array) -> tuple[float, float]:
    """RMS of where content lands: against its place on the board, and against where the others put it."""
    pixels = {name: apply_homography(H, places_mm) for name, H in alignment.homographies.items()}
    landed, px_per_m = [], []
    for name, at in pixels.items():
        projector = scene.projectors[name]
        rays = projector.rays(at)
        landed.append((projector.position - rays * projector.position[2] / rays[:, 2:])[:, :2])
        px_per_m.append(projector.lens.K[0, 0] / np.linalg.norm(projector.position))
    misses = landed - places_mm / 1000, landed - np.mean(landed, axis=0)
    placed, mutual = (np.mean(px_per_m) * np.sqrt(np.sum(miss**2, axis=-1).mean()) for miss in misses)
    return placed, mutual


def share_failed(scene: Scene, board: Board | None, wrong_px: float, rng: np.random.Generator) -> float:
    seen = observe(scene, rng)
    for n, observation in enumerate(seen):
        if observation.camera == "cam1":
            shift = rng.permutation([rng.choice([-wrong_px, wrong_px]), 0])
            seen[n] = replace(observation, projector_px=tuple(observation.projector_px + shift))
    causes = [verdict.cause for verdict in align(scene.rig, seen, board).verdicts.values()]
    return np.mean([cause in ("inconsistent", "degenerate") for cause in causes if cause != "too_few_cameras"])


def main() -> None:
    rows: dict[str, list[list[float]]] = {}
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        array, mixed = make_scene("array25", seed, poses=1), random_scene(seed, poses=1, count=12)
        for name, board in boards(seed, rng).items():
            alignment = align(array.rig, observe(array, rng), board)
            between, whole = (errors_px(array, alignment, GRID * half) for half in ((100, 60), (235, 160)))
            failed = [share_failed(mixed, board, px, rng) for px in WRONG_PX]
            rows.setdefault(name, []).append([*between, whole[1], *failed])
    print("| board file | from its place | from the others | from the others, whole board |", end=" ")
    print(f"noticed, when wrong by {', '.join(map(str, WRONG_PX))} px |")
    print("| --- " * 5 + "|")
    for name, figures in rows.items():
        mean = np.mean(figures, axis=0)
        shares = ", ".join(f"{100 * share:.0f}" for share in mean[3:])
        print(f"| {name} | {mean[0]:.3f} | {mean[1]:.3f} | {mean[2]:.2f} | {shares} % |")


if __name__ == "__main__":
    main()
