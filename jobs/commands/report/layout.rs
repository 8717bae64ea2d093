//! Places a graph without cycles in columns, so that no edge passes behind a box.

pub const BOX_WIDTH: f64 = 168.0;
/// Between two columns: room for an edge's bend, and its label.
const GAP: f64 = 92.0;
const LEAST_BOX_HEIGHT: f64 = 42.0;
/// Between two edges that end at one box.
const PORT_SPACING: f64 = 15.0;
const MARGIN: f64 = 10.0;

pub struct GraphLayout {
    pub boxes: Vec<PlacedBox>,
    /// For each edge, the points that it passes: at the right of its source, at both sides of each
    /// column between, and at the left of its target.
    pub routes: Vec<Vec<(f64, f64)>>,
    pub width: f64,
    pub height: f64,
}

/// A box, or the place where an edge crosses a column.
#[derive(Clone, Default)]
pub struct PlacedBox {
    column: usize,
    pub top: f64,
    pub height: f64,
    /// The slots in the column before that lead to it.
    sources: Vec<usize>,
}

impl PlacedBox {
    pub fn left(&self) -> f64 {
        1.0 + self.column as f64 * (BOX_WIDTH + GAP)
    }

    fn middle(&self) -> f64 {
        self.top + self.height / 2.0
    }
}

/// Each edge leads from a lower number to a higher, and the edges are in order of their targets.
pub fn lay_out(boxes: usize, edges: &[(usize, usize)]) -> GraphLayout {
    let mut slots = vec![PlacedBox::default(); boxes];
    for &(from, to) in edges {
        slots[to].column = slots[to].column.max(slots[from].column + 1);
    }
    let paths: Vec<Vec<usize>> = edges
        .iter()
        .map(|&(from, to)| add_path(&mut slots, from, to))
        .collect();
    for slot in &mut slots[..boxes] {
        slot.height = LEAST_BOX_HEIGHT.max(PORT_SPACING * (slot.sources.len() + 1) as f64);
    }
    let columns = slots.iter().map(|slot| slot.column + 1).max().unwrap_or(1);
    for column in 0..columns {
        stack(&mut slots, column);
    }

    let routes = paths.iter().map(|path| route(&slots, path)).collect();
    let height = slots
        .iter()
        .map(|slot| slot.top + slot.height)
        .fold(0.0, f64::max);
    slots.truncate(boxes);
    GraphLayout {
        boxes: slots,
        routes,
        width: columns as f64 * (BOX_WIDTH + GAP) - GAP + 2.0,
        height: height + MARGIN,
    }
}

/// Gives the slots from one box to another. Edges from one box share their crossings.
fn add_path(slots: &mut Vec<PlacedBox>, from: usize, to: usize) -> Vec<usize> {
    let mut path = vec![from];
    let mut last = from;
    for column in slots[from].column + 1..slots[to].column {
        let is_shared = |slot: &PlacedBox| slot.sources == [last] && slot.height > 0.0;
        last = slots.iter().position(is_shared).unwrap_or_else(|| {
            slots.push(PlacedBox {
                column,
                top: 0.0,
                height: 4.0,
                sources: vec![last],
            });
            slots.len() - 1
        });
        path.push(last);
    }
    slots[to].sources.push(last);
    path.push(to);
    path
}

/// Each slot goes as near as it can to the mean height of its sources.
fn stack(slots: &mut [PlacedBox], column: usize) {
    let mut wishes = Vec::new();
    for (index, slot) in slots
        .iter()
        .enumerate()
        .filter(|(_, slot)| slot.column == column)
    {
        let total: f64 = slot
            .sources
            .iter()
            .map(|source| slots[*source].middle())
            .sum();
        wishes.push((total / slot.sources.len().max(1) as f64, index));
    }
    wishes.sort_by(|one, other| one.0.total_cmp(&other.0));

    let mut bottom = 0.0;
    for (middle, index) in wishes {
        let slot = &mut slots[index];
        slot.top = (middle - slot.height / 2.0).max(bottom + MARGIN);
        bottom = slot.top + slot.height;
    }
}

fn route(slots: &[PlacedBox], path: &[usize]) -> Vec<(f64, f64)> {
    let [first, between @ .., last] = path else {
        return Vec::new();
    };
    let mut points = vec![(slots[*first].left() + BOX_WIDTH, slots[*first].middle())];
    for slot in between.iter().map(|index| &slots[*index]) {
        points.extend([
            (slot.left(), slot.middle()),
            (slot.left() + BOX_WIDTH, slot.middle()),
        ]);
    }

    let target = &slots[*last];
    let above = target
        .sources
        .iter()
        .filter(|source| slots[**source].middle() < points[points.len() - 1].1);
    let port = (above.count() + 1) as f64 / (target.sources.len() + 1) as f64;
    points.push((target.left(), target.top + port * target.height));
    points
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edge_that_skips_a_column_passes_beside_its_boxes() {
        let layout = lay_out(3, &[(0, 1), (0, 2), (1, 2)]);

        let between = &layout.boxes[1];
        let (x, y) = layout.routes[1][1];
        assert_eq!(x, between.left());
        assert!(y < between.top || y > between.top + between.height);
        assert_ne!(layout.routes[1].last(), layout.routes[2].last());
    }
}
