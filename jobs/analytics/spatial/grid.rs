//! The point index: a grid of 8 x 8 cells whose crowded cells are grids again.
//!
//! A point is in a part when a ray from it to the east crosses the part's edges an odd number of
//! times. A cell keeps only the edges that touch it, yet gives exactly that answer. An edge that
//! passes east of the cell is crossed when just one of its ends is at or below the point, so along
//! a chain of such edges the inner ends cancel, and two kinds are left:
//!
//! - An end south or north of the cell's row is at or below either all the cell's points or none.
//!   Such ends are kept as one `FLIP` entry, if their count is odd.
//! - For an end in the row, east of the cell, it depends on the point. Nothing is kept, as it is
//!   also the end of an edge in the cell.
//!
//! Rounding cannot break this. Rows and columns come from one monotonic function, edges are given
//! to cells with a margin, and the only test of a point against an edge is exact.

use std::collections::VecDeque;

use geo::kernels::RobustKernel;
use geo::{Coord, Kernel, Orientation};

use super::part::{RegionPart, rings};

/// The region of a point that no part holds.
pub const NOWHERE: u32 = INDEX;
/// With more points than this, the positions of cells and entries would not fit in a slot.
pub const MAX_POINTS: usize = 100_000_000;

// A slot is a region, `NOWHERE`, or one of these flags with a position.
const BRANCH: u32 = 1 << 31;
const LEAF: u32 = 1 << 30;
const INDEX: u32 = LEAF - 1;

const SIDE_BITS: u32 = 3;
const SIDE: i32 = 1 << SIDE_BITS;
const CELLS: usize = 1 << (2 * SIDE_BITS);
/// The root is 2 ^ `ROOT_BITS` units wide and high, and no cell is smaller than a unit.
const ROOT_BITS: u32 = 24;
const UNITS: f64 = (1 << ROOT_BITS) as f64;
/// In units: far above the rounding error of a position, far below a cell.
const MARGIN: f64 = 1e-4;
/// Larger cells are split if any edge touches them, so that most points meet no edge at all.
const COARSE_BITS: u32 = ROOT_BITS - 4 * SIDE_BITS;
/// Smaller cells are split when they have more entries than this.
const CROWDED: usize = 12;
/// In place of an edge: one crossing for every point of the cell.
const FLIP: u32 = u32::MAX;

/// A cell's entries are in the order of their parts.
#[derive(Clone, Copy)]
struct CellEdge {
    part: u32,
    /// The position of the edge's first end in `Grid::points`, or `FLIP`.
    edge: u32,
}

/// A square of units, 2 ^ `bits` wide.
#[derive(Clone, Copy)]
struct GridCell {
    column: i32,
    row: i32,
    bits: u32,
}

impl GridCell {
    const ROOT: GridCell = GridCell {
        column: 0,
        row: 0,
        bits: ROOT_BITS,
    };

    fn has_to_its_east(self, position: Coord) -> bool {
        (position.y as i32 >> self.bits == self.row)
            & (position.x as i32 >> self.bits > self.column)
    }

    fn child(self, index: usize) -> GridCell {
        GridCell {
            column: self.column * SIDE + index as i32 % SIDE,
            row: self.row * SIDE + index as i32 / SIDE,
            bits: self.bits - SIDE_BITS,
        }
    }
}

/// A cell that may yet be split.
struct WaitingCell {
    /// Its position in `Grid::slots`. The root has none.
    slot: Option<usize>,
    cell: GridCell,
    entries: Vec<CellEdge>,
}

/// How degrees become units, along one axis.
struct AxisScale {
    origin: f64,
    units_per_degree: f64,
}

impl AxisScale {
    fn spanning(degrees: impl Iterator<Item = f64>) -> AxisScale {
        let mut low = f64::MAX;
        let mut high = f64::MIN;
        for value in degrees {
            low = low.min(value);
            high = high.max(value);
        }
        AxisScale {
            origin: low,
            units_per_degree: (UNITS - 1.0) / (high - low).max(1e-9),
        }
    }
}

pub struct Grid {
    origin: Coord,
    units_per_degree: Coord,
    /// Every ring, one after another.
    points: Vec<Coord>,
    part_regions: Vec<u32>,
    /// The root's children come first.
    slots: Vec<u32>,
    /// Leaf `n` owns `entries[leaf_starts[n]..leaf_starts[n + 1]]`.
    leaf_starts: Vec<u32>,
    entries: Vec<CellEdge>,
}

impl Grid {
    pub fn new(parts: &[RegionPart]) -> Grid {
        let mut points = Vec::new();
        let mut edges = Vec::new();
        for (part, RegionPart { polygon, .. }) in (0..).zip(parts) {
            for ring in rings(polygon) {
                let first = points.len() as u32;
                points.extend_from_slice(&ring.0);
                let ends = first + 1..points.len() as u32;
                edges.extend(ends.map(|end| CellEdge {
                    part,
                    edge: end - 1,
                }));
            }
        }

        let x = AxisScale::spanning(points.iter().map(|point| point.x));
        let y = AxisScale::spanning(points.iter().map(|point| point.y));
        let mut grid = Grid {
            origin: Coord {
                x: x.origin,
                y: y.origin,
            },
            units_per_degree: Coord {
                x: x.units_per_degree,
                y: y.units_per_degree,
            },
            points,
            part_regions: parts.iter().map(|part| part.region).collect(),
            slots: Vec::new(),
            leaf_starts: vec![0],
            entries: Vec::new(),
        };
        grid.fill(edges);
        grid
    }

    /// The region of the first part that holds `point`, or `NOWHERE`.
    #[inline]
    pub fn region_at(&self, point: Coord) -> u32 {
        let position = self.position(point);
        if !((0.0..UNITS).contains(&position.x) && (0.0..UNITS).contains(&position.y)) {
            return NOWHERE;
        }

        let x = position.x as i32;
        let y = position.y as i32;
        let mut slot = BRANCH;
        let mut bits = ROOT_BITS;
        while slot & BRANCH != 0 {
            bits -= SIDE_BITS;
            let child = ((y >> bits) & (SIDE - 1)) * SIDE + ((x >> bits) & (SIDE - 1));
            slot = self.slots[(slot & INDEX) as usize + child as usize];
        }
        if slot & LEAF == 0 {
            return slot;
        }

        let cell = GridCell {
            column: x >> bits,
            row: y >> bits,
            bits,
        };
        self.search_leaf((slot & INDEX) as usize, cell, point)
    }

    fn search_leaf(&self, leaf: usize, cell: GridCell, point: Coord) -> u32 {
        let start = self.leaf_starts[leaf] as usize;
        let end = self.leaf_starts[leaf + 1] as usize;
        for entries in by_part(&self.entries[start..end]) {
            if self.holds(entries, cell, point) {
                return self.part_regions[entries[0].part as usize];
            }
        }
        NOWHERE
    }

    /// Whether the part with these entries in `cell` holds `point`.
    fn holds(&self, entries: &[CellEdge], cell: GridCell, point: Coord) -> bool {
        let mut inside = false;
        for entry in entries {
            let Some([a, b]) = self.ends(entry) else {
                inside = !inside;
                continue;
            };

            // The edge itself: the ray may cross it, or the point may lie on it.
            let a_below = a.y <= point.y;
            let b_below = b.y <= point.y;
            if a_below != b_below {
                match RobustKernel::orient2d(a, b, point) {
                    Orientation::Collinear => return true,
                    side => inside ^= (side == Orientation::CounterClockwise) == a_below,
                }
            } else if a.y == point.y || b.y == point.y {
                let along = a.y == b.y && a.x.min(b.x) <= point.x && point.x <= a.x.max(b.x);
                if along || a == point || b == point {
                    return true;
                }
            }

            // The chains that go on from its ends, east of the cell.
            inside ^= a_below & cell.has_to_its_east(self.position(a));
            inside ^= b_below & cell.has_to_its_east(self.position(b));
        }
        inside
    }

    /// In units.
    fn position(&self, point: Coord) -> Coord {
        let offset = point - self.origin;
        Coord {
            x: offset.x * self.units_per_degree.x,
            y: offset.y * self.units_per_degree.y,
        }
    }

    fn ends(&self, entry: &CellEdge) -> Option<[Coord; 2]> {
        if entry.edge == FLIP {
            return None;
        }
        let first = entry.edge as usize;
        Some([self.points[first], self.points[first + 1]])
    }

    /// Splits the largest cells first, within a budget: edges that lie on one another never come
    /// apart.
    fn fill(&mut self, edges: Vec<CellEdge>) {
        let budget = (edges.len() * 16 + (1 << 21)).min(INDEX as usize / 2);
        let mut held = edges.len();
        let mut waiting = VecDeque::from([WaitingCell {
            slot: None,
            cell: GridCell::ROOT,
            entries: edges,
        }]);
        // Kept between cells, to save allocating.
        let mut children: [Vec<CellEdge>; CELLS] = std::array::from_fn(|_| Vec::new());

        while let Some(WaitingCell {
            slot,
            cell,
            entries,
        }) = waiting.pop_front()
        {
            if let Some(slot) = slot {
                // Half the budget is kept for the cells that need it most.
                let limit = if entries.len() > CROWDED {
                    budget
                } else {
                    budget / 2
                };
                if held > limit {
                    self.slots[slot] = self.add_leaf(&entries);
                    continue;
                }
                self.slots[slot] = BRANCH | self.slots.len() as u32;
            }

            self.split(cell, &entries, &mut children);
            held = held + CELLS + children.iter().map(Vec::len).sum::<usize>() - entries.len();
            for (index, entries) in children.iter_mut().enumerate() {
                let child = cell.child(index);
                let is_coarse = child.bits > COARSE_BITS;
                let is_crowded = child.bits > 0 && entries.len() > CROWDED;
                let slot = match entries[..] {
                    [] => NOWHERE,
                    [CellEdge { part, edge: FLIP }] => self.part_regions[part as usize],
                    _ if is_coarse || is_crowded => {
                        waiting.push_back(WaitingCell {
                            slot: Some(self.slots.len()),
                            cell: child,
                            entries: entries.clone(),
                        });
                        // The slot is filled in when the child's turn comes.
                        NOWHERE
                    }
                    _ => self.add_leaf(entries),
                };
                self.slots.push(slot);
                entries.clear();
            }
        }
    }

    fn add_leaf(&mut self, entries: &[CellEdge]) -> u32 {
        self.entries.extend_from_slice(entries);
        self.leaf_starts.push(self.entries.len() as u32);
        LEAF | (self.leaf_starts.len() - 2) as u32
    }

    /// Shares a cell's entries among its children. Sets of children are masks, a byte a row, from
    /// the south-west.
    fn split(&self, cell: GridCell, entries: &[CellEdge], children: &mut [Vec<CellEdge>; CELLS]) {
        // Children that lie wholly in an earlier part have no use for later ones.
        let mut claimed = 0u64;
        for entries in by_part(entries) {
            let mut flipped = 0u64;
            let mut touched = 0u64;
            for entry in entries {
                let Some(ends) = self.ends(entry) else {
                    flipped = !flipped;
                    continue;
                };
                let reach = EdgeReach::of(ends.map(|end| self.position(end)), cell);
                flipped ^= reach.flipped;
                touched |= reach.touched;
                for child in members(reach.touched & !claimed) {
                    children[child].push(*entry);
                }
            }

            let flip = CellEdge {
                part: entries[0].part,
                edge: FLIP,
            };
            for child in members(flipped & !claimed) {
                children[child].push(flip);
            }
            claimed |= flipped & !touched;
        }
    }
}

/// What one edge means to the children of a cell, as masks.
struct EdgeReach {
    touched: u64,
    /// The children for which it adds one crossing to every point.
    flipped: u64,
}

impl EdgeReach {
    /// `ends` are in units.
    #[inline]
    fn of(ends: [Coord; 2], cell: GridCell) -> EdgeReach {
        let corner = cell.child(0);
        let column_of = |x: f64| (x as i32 >> corner.bits) - corner.column;
        let rows = ends.map(|end| (end.y as i32 >> corner.bits) - corner.row);

        // An end east of the cell is below every point in the rows north of its own.
        let mut flipped = 0u64;
        for (end, row) in ends.into_iter().zip(rows) {
            if cell.has_to_its_east(end) {
                flipped ^= (u64::MAX << SIDE) << (row * SIDE);
            }
        }

        let mut touched = 0u64;
        let south = rows[0].min(rows[1]);
        let north = rows[0].max(rows[1]);
        for row in south.max(0)..=north.min(SIDE - 1) {
            let [from, to] = if south == north {
                ends.map(|end| end.x)
            } else {
                span(ends, corner.row + row, corner)
            };
            let west_of = |column: i32| ((1u64 << column.clamp(0, SIDE)) - 1) << (row * SIDE);
            let west = west_of(column_of(from.min(to) - MARGIN));
            touched |= west_of(column_of(from.max(to) + MARGIN) + 1) & !west;
            // The edge comes from south of this row, and passes east of those children.
            if row > south {
                flipped ^= west;
            }
        }
        EdgeReach { touched, flipped }
    }
}

/// Where a sloping edge enters and leaves `row`, among cells the size of `like`.
fn span([a, b]: [Coord; 2], row: i32, like: GridCell) -> [f64; 2] {
    let limits = [
        f64::from(row << like.bits) - MARGIN,
        f64::from((row + 1) << like.bits) + MARGIN,
    ];
    limits.map(|y| a.x + (b.x - a.x) * ((y - a.y) / (b.y - a.y)).clamp(0.0, 1.0))
}

fn by_part(entries: &[CellEdge]) -> impl Iterator<Item = &[CellEdge]> {
    entries.chunk_by(|a, b| a.part == b.part)
}

/// The positions of the bits that are set.
fn members(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (mask != 0).then_some(mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lowest
    })
}
