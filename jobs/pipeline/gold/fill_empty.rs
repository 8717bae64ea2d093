//! The `fill_empty` of an aggregate.

use crate::base::text::normalise;
use crate::base::values::{DAY, Moment, TimeFormat, Zone};
use crate::base::yaml::{Fields, Key, Placed, Shape, key};
use crate::pipeline::region::Region;
use crate::pipeline::scope::Scope;

pub const KEYS: &[Key] = &[
    key(
        "from",
        Shape::Scalar,
        "A date or time in the first period to fill. Default: the data's first.",
    ),
    key(
        "to",
        Shape::Scalar,
        "A date or time in the last; a date is all of that day. Default: the data's last.",
    ),
    key(
        "regions",
        Shape::Either(&[Shape::Scalar, Shape::Named(&Shape::Scalar)]),
        "A region layer, all of whose regions get cells. With several columns in `space`, \
         `column: layer`.",
    ),
];

#[derive(Default)]
pub struct FillEmpty {
    pub from: Option<Moment>,
    pub to: Option<Moment>,
    /// Normalised columns of `space`, each with its region layer.
    pub regions: Vec<(String, String)>,
}

impl FillEmpty {
    pub(super) fn read(aggregate: &Fields, space: &[Placed], scope: &Scope) -> Option<FillEmpty> {
        let reader = aggregate.reader;
        let node = aggregate.get("fill_empty")?;
        if !node.is_map() {
            return reader.flag(node)?.then(FillEmpty::default);
        }

        let fields = reader.fields(node, KEYS);
        if aggregate.get("time").is_none() {
            fields.forbid(&["from", "to"], "without `time`");
        }
        let from = read_moment(&fields, "from", 0);
        let to = read_moment(&fields, "to", DAY - 1);
        if let (Some(Moment::WallClock(from)), Some(Moment::WallClock(to))) = (from, to)
            && to < from
        {
            return reader.refuse(fields.get("to")?, "`to` is before `from`");
        }
        Some(FillEmpty {
            from,
            to,
            regions: read_regions(&fields, space, scope),
        })
    }

    pub fn layer_of(&self, column: &str) -> Option<&String> {
        let column = normalise(column);
        self.regions
            .iter()
            .find(|it| it.0 == column)
            .map(|it| &it.1)
    }
}

/// A bare date stands for the time of day `into_day`.
fn read_moment(fields: &Fields, key: &str, into_day: i64) -> Option<Moment> {
    let text = fields.text(key)?;
    let is_date = text.len() <= "2024-01-31".len();
    match TimeFormat::Iso.parse(&text, false) {
        Some(Moment::WallClock(time)) if is_date && Zone::is_in_calendar(time) => {
            Some(Moment::WallClock(time + into_day))
        }
        Some(moment) => Some(moment),
        None => fields.reader.refuse(
            fields.get(key)?,
            "write a date or a time as 2024-01-31 or 2024-01-31 08:00",
        ),
    }
}

fn read_regions(fields: &Fields, space: &[Placed], scope: &Scope) -> Vec<(String, String)> {
    let reader = fields.reader;
    let Some(node) = fields.get("regions") else {
        return Vec::new();
    };
    let levels = space.iter().filter(|level| level.value != "all");
    let levels: Vec<String> = levels.map(|level| normalise(&level.value)).collect();

    let mut wanted = Vec::new();
    if node.is_map() {
        for (column, key, layer) in reader.entries(node) {
            if !levels.contains(&normalise(column)) {
                reader
                    .problems
                    .add(&key.place, format!("`{column}` is not a column of `space`"));
            }
            wanted.push((normalise(column), layer));
        }
    } else if let [only] = &levels[..] {
        wanted.push((only.clone(), node));
    } else {
        let problem = "say which column of `space` the layer is for, as in `regions: {zip: LAYER}`";
        reader.problems.add(&node.place, problem);
    }

    let mut regions = Vec::new();
    for (column, node) in wanted {
        let Some(layer) = scope.region_at(reader, node) else {
            continue;
        };
        if let Region::H3(_) = scope.regions[&layer] {
            reader.problems.add(
                &node.place,
                "H3 has too many cells to fill; name a layer of polygons",
            );
        }
        regions.push((column, layer));
    }
    regions
}
