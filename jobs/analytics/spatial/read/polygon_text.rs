//! Data Polygamy's polygon text: per region an id and a polygon count, then per polygon a point
//! count and its points.

use geo::Coord;

use super::builder::{PolygonSetBuilder, Rings};
use super::other_formats::FORMATS_READ;
use crate::analytics::spatial::options::RegionSetOptions;
use crate::base::error::{Error, Result};
use crate::base::text::{printable, shown};

pub fn read(text: &str, options: &RegionSetOptions) -> Result<PolygonSetBuilder> {
    let line_end = if text.contains('\n') { '\n' } else { '\r' };
    let numbered = (1..).zip(text.split(line_end).map(str::trim));
    let mut lines = NumberedLines {
        rest: numbered.filter(|(_, line)| !line.is_empty()),
        number: 0,
    };

    let mut builder = PolygonSetBuilder::new(options, None)?;
    while let Some((number, id)) = lines.rest.next() {
        lines.number = number;
        let polygon_count = lines.count("the number of polygons")?;
        let polygons = (0..polygon_count)
            .map(|_| lines.polygon())
            .collect::<Result<_>>()?;
        builder.add(&format!("line {number}"), Some(id.to_string()), polygons)?;
    }
    Ok(builder)
}

struct NumberedLines<I> {
    rest: I,
    /// Of the line read last.
    number: usize,
}

impl<'a, I: Iterator<Item = (usize, &'a str)>> NumberedLines<I> {
    fn polygon(&mut self) -> Result<Rings> {
        let point_count = self.count("the number of points")?;
        let ring = (0..point_count)
            .map(|_| self.parse("a longitude and a latitude", point))
            .collect::<Result<_>>()?;
        Ok(vec![ring])
    }

    fn count(&mut self, what: &str) -> Result<usize> {
        self.parse(what, |line| line.parse().ok())
    }

    fn parse<T>(&mut self, what: &str, parse: impl Fn(&str) -> Option<T>) -> Result<T> {
        let Some((number, line)) = self.rest.next() else {
            return Err(self.mistake(&format!("the file ends where {what} should follow")));
        };
        self.number = number;
        parse(line).ok_or_else(|| {
            let found = printable(&shown(line)).to_string();
            self.mistake(&format!("expected {what}, found {found}"))
        })
    }

    fn mistake(&self, what: &str) -> Error {
        Error::input(format!(
            "line {}: {what}; a layer is {FORMATS_READ}: an id, a polygon count, then for each \
             polygon a point count and that many `lon lat` lines",
            self.number
        ))
    }
}

fn point(line: &str) -> Option<Coord> {
    let mut words = line.split([' ', '\t', ',']).filter(|word| !word.is_empty());
    let x = words.next()?.parse().ok()?;
    let y = words.next()?.parse().ok()?;
    words.next().is_none().then_some(Coord { x, y })
}
