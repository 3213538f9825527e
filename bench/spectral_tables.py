"""Tables 1-3 of Braun, Duchesne & Stafford (2005) beside ours: python -m bench.spectral_tables.

The paper stops at a Euclidean change below 1e-7, and we at a largest change below 1e-7 of the
peak. Its hybrid takes one plain step and then Newton's; ours is safeguarded.
"""

import numpy as np

import icejax as ice
from bench.harness import reference_table

# For each degree: h, three radii, and the steps of the plain, Newton and hybrid iterations.
PUBLISHED = {
    0: [
        (0.3, 1.475, 0.795, 0.800, 53, None, 4),
        (0.4, 1.180, 0.699, 0.716, 41, 50, 3),
        (0.5, 0.981, 0.614, 0.633, 30, 3, 3),
        (0.6, 0.878, 0.537, 0.588, 26, 3, 3),
        (0.7, 0.777, 0.481, 0.551, 24, 3, 3),
        (1.0, 0.564, 0.364, 0.433, 19, 3, 3),
        (1.2, 0.488, 0.325, 0.368, 17, 3, 3),
    ],
    1: [
        (0.3, 1.502, 0.781, 0.858, 53, None, 13),
        (0.4, 1.242, 0.700, 0.796, 51, None, 8),
        (0.5, 1.044, 0.629, 0.756, 47, 4, 4),
        (0.6, 0.926, 0.560, 0.730, 47, None, 4),
        (0.7, 0.809, 0.506, 0.713, 43, 4, 4),
        (0.8, 0.701, 0.443, 0.692, 38, 4, 4),
        (1.0, 0.580, 0.388, 0.659, 31, 4, 4),
        (1.2, 0.501, 0.348, 0.607, 28, 4, 4),
    ],
    2: [
        (0.3, 2.280, 1.070, 0.942, 229, None, 95),
        (0.4, 1.970, 0.943, 0.891, 114, 18, 14),
        (0.5, 1.660, 0.885, 0.857, 110, None, 6),
        (0.6, 1.500, 0.815, 0.832, 84, None, 6),
        (0.7, 1.375, 0.752, 0.819, 77, None, 6),
        (0.8, 1.239, 0.687, 0.808, 72, None, 6),
        (0.9, 1.162, 0.611, 0.773, 62, 6, 6),  # the paper misprints 0.611 as .661
        (1.0, 1.084, 0.554, 0.747, 56, 6, 6),
        (1.1, 0.975, 0.500, 0.736, 53, None, 5),
        (1.2, 0.921, 0.465, 0.732, 50, 7, 5),
        (1.3, 0.868, 0.443, 0.732, 47, 8, 5),
        (1.4, 0.851, 0.419, 0.734, 46, 5, 5),
    ],
}


def diagnose_as_published(data: ice.Intervals, degree: int, h: float):
    grid, line = np.linspace(1 - 4 * h, 16 + 4 * h, 200), (-np.inf, np.inf)
    return ice.diagnose(
        data, h, degree=degree, quadrature="nodes", support=line, grid=grid, tol=1e-7
    )


def main() -> None:
    rows = reference_table("data/hemophilia.csv")
    if rows is None:
        raise SystemExit("this needs the hemophilia data; set ICEJAX_REFERENCE_DIR")
    data = ice.Intervals(rows["left"], rows["right"])
    names = ("start", "one step", "fixed point", "picard", "newton", "hybrid")
    for degree, table in PUBLISHED.items():
        print(f"\nTable {degree + 1}, degree {degree}: ours (theirs)")
        print("  h" + "".join(f"{name:>15}" for name in names))
        for h, *theirs in table:
            found = diagnose_as_published(data, degree, h)
            cells = [
                f"{a:.3f} ({b:.3f})" for a, b in zip(found.spectral_radii, theirs[:3], strict=True)
            ]
            steps = zip(found.steps.values(), theirs[3:], strict=True)
            cells += [f"{a or 'fails'} ({b or 'fails'})" for a, b in steps]
            print(f"{h:3.1f}" + "".join(f"{cell:>15}" for cell in cells))


if __name__ == "__main__":
    main()
