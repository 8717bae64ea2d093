//! Charts as inline SVG, drawn by plotters. They hold only numbers and dates: names go in the HTML around them.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::html::brief;
use crate::base::error::{Error, Result};

pub const SERIES_COLOURS: [RGBColor; 6] = [
    RGBColor(37, 99, 168),
    RGBColor(217, 119, 6),
    RGBColor(5, 138, 101),
    RGBColor(168, 62, 130),
    RGBColor(101, 84, 192),
    RGBColor(100, 116, 139),
];
const INK: RGBColor = RGBColor(91, 102, 117);
const GRID: RGBColor = RGBColor(229, 233, 239);

type Drawn = std::result::Result<(), Box<dyn std::error::Error>>;
pub type Point = (f64, f64);

pub fn css(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// From white at 0 to blue at 1, or to red at -1.
pub fn shade(value: f64) -> RGBColor {
    let RGBColor(red, green, blue) = if value < 0.0 {
        RGBColor(214, 84, 66)
    } else {
        RGBColor(66, 133, 204)
    };
    let mix = |full: u8| (250.0 - (250.0 - f64::from(full)) * value.abs().min(1.0)) as u8;
    RGBColor(mix(red), mix(green), mix(blue))
}

fn svg(
    size: (u32, u32),
    draw: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> Drawn,
) -> Result<String> {
    let mut markup = String::new();
    let area = SVGBackend::with_string(&mut markup, size).into_drawing_area();
    draw(&area)
        .and_then(|()| Ok(area.present()?))
        .map_err(|error| Error::bug(format!("a chart could not be drawn: {error}")))?;
    drop(area);
    Ok(markup.replace(" xmlns=\"http://www.w3.org/2000/svg\"", " role=\"img\""))
}

/// Plotters cannot place ticks on an empty or enormous range.
pub fn is_drawable(point: &Point) -> bool {
    point.0.abs() < 1e100 && point.1.abs() < 1e100
}

fn extent(values: impl Iterator<Item = f64>, margin: f64) -> Range<f64> {
    let (low, high) = values
        .map(|value| (value, value))
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        .unwrap_or((0.0, 1.0));
    let padding = if high - low > 1e-9 * high.abs().max(1e-9) {
        (high - low) * margin
    } else {
        high.abs().mul_add(1e-5, 0.5)
    };
    low - padding..high + padding
}

/// Lines when `is_joined`, else a scatter plot.
pub fn plot(
    series: &[Vec<Point>],
    is_joined: bool,
    label_x: &dyn Fn(f64) -> String,
) -> Result<String> {
    let points = || series.iter().flatten();
    let is_positive = is_joined && points().all(|point| point.1 >= 0.0);
    let (across, mut up) = (
        extent(points().map(|point| point.0), 0.03),
        extent(
            points()
                .map(|point| point.1)
                .chain(is_positive.then_some(0.0)),
            0.06,
        ),
    );
    up.start = if is_positive { 0.0 } else { up.start };
    svg((440, 230), |area| {
        let mut chart = ChartBuilder::on(area)
            .margin(8)
            .margin_right(34)
            .x_label_area_size(24)
            .y_label_area_size(50)
            .build_cartesian_2d(across, up)?;
        let (label_x, label_y) = (|x: &f64| label_x(*x), |y: &f64| brief(*y));
        let mut mesh = chart.configure_mesh();
        mesh.x_labels(5)
            .y_labels(6)
            .max_light_lines(0)
            .disable_x_mesh()
            .bold_line_style(GRID)
            .axis_style(GRID);
        mesh.label_style(("sans-serif", 14, &INK))
            .x_label_formatter(&label_x)
            .y_label_formatter(&label_y)
            .draw()?;
        for (points, colour) in series.iter().zip(SERIES_COLOURS) {
            if is_joined {
                chart.draw_series(LineSeries::new(
                    points.iter().copied(),
                    colour.stroke_width(2),
                ))?;
            }
            let dots = points.iter().filter(|_| !is_joined || points.len() <= 20);
            chart.draw_series(dots.map(|point| {
                Circle::new(
                    *point,
                    3,
                    colour.mix(if is_joined { 1.0 } else { 0.45 }).filled(),
                )
            }))?;
        }
        Ok(())
    })
}

/// Outlines in degrees, each with its fill.
pub fn map(rings: &[(&Vec<Point>, RGBColor)]) -> Result<String> {
    let points = || rings.iter().flat_map(|(ring, _)| ring.iter());
    let (across, up) = (
        extent(points().map(|point| point.0), 0.02),
        extent(points().map(|point| point.1), 0.02),
    );
    let aspect = (up.end - up.start)
        / ((across.end - across.start) * ((up.start + up.end) / 2.0).to_radians().cos().max(0.1));
    let size = if aspect > 1.0 {
        ((1200.0 / aspect).max(20.0), 1200.0)
    } else {
        (1200.0, (1200.0 * aspect).max(20.0))
    };
    svg((size.0 as u32, size.1 as u32), |area| {
        let mut chart = ChartBuilder::on(area).build_cartesian_2d(across, up)?;
        chart.draw_series(
            rings
                .iter()
                .map(|(ring, fill)| Polygon::new(ring.to_vec(), fill.filled())),
        )?;
        chart.draw_series(
            rings
                .iter()
                .map(|(ring, _)| PathElement::new(ring.to_vec(), INK.mix(0.7))),
        )?;
        Ok(())
    })
}
