"""Shapely's share of each source region that lies in each target: shapely_shares.py SOURCE.txt TARGET.txt."""

import json
import math
import sys
from pathlib import Path

import shapely


def read(path):
    """Regions by id, on a cylindrical equal-area map."""
    words, regions = iter(Path(path).read_text().split()), {}
    for region in words:
        for _ in range(int(next(words))):
            ring = [(float(next(words)), math.sin(math.radians(float(next(words))))) for _ in range(int(next(words)))]
            polygon = shapely.make_valid(shapely.Polygon([(x, y * 80) for x, y in ring])).buffer(0)
            regions[region] = regions.get(region, shapely.Polygon()).union(polygon)
    return regions


sources, targets = map(read, sys.argv[1:])
shares = {}
for source, shape in sources.items():
    rest = shape
    for target, other in targets.items():
        if rest.intersects(other):
            shares[f"{source} {target}"] = rest.intersection(other).area / shape.area
            rest = rest.difference(other)
print(json.dumps(shares))
