//! Charts as inline SVG, drawn by plotters. Their markup goes into the page as it is, so they hold
//! only numbers and dates: names go in the HTML around them.

use std::ops::Range;

use maud::{Markup, PreEscaped};
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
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
const CALM: RGBColor = RGBColor(143, 180, 220);
const ALARM: RGBColor = RGBColor(194, 64, 46);

const PLOT_SIZE: (u32, u32) = (440, 230);
/// A longer line has no dots on it.
const MOST_DOTS: usize = 20;
/// In pixels.
const MAP_LONG_SIDE: f64 = 1200.0;
const MAP_LEAST_SIDE: f64 = 20.0;

type DrawResult<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;
pub type ChartPoint = (f64, f64);

/// An outline in degrees.
pub struct FilledRing<'a> {
    pub points: &'a [ChartPoint],
    pub fill: RGBColor,
}

#[derive(Clone, Copy, PartialEq)]
enum PlotKind {
    Lines,
    Scatter,
}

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

/// Plotters cannot place ticks on an empty or enormous range.
pub fn is_drawable((x, y): &ChartPoint) -> bool {
    x.abs() < 1e100 && y.abs() < 1e100
}

pub fn lines(series: &[Vec<ChartPoint>], label_x: &dyn Fn(f64) -> String) -> Result<Markup> {
    plot(series, PlotKind::Lines, label_x)
}

/// Each bar stands for `per_bar` things, numbered from 1. Those above `alarm` are red.
pub fn bars(heights: &[f64], per_bar: usize, alarm: f64) -> Result<Markup> {
    let width = per_bar as f64;
    let across = 0.5..heights.len() as f64 * width + 0.5;
    let up = 0.0..axis_range(heights.iter().copied().chain([0.0]), 0.06).end;
    let label_x = |x: f64| {
        if x.fract() == 0.0 {
            x.to_string()
        } else {
            String::new()
        }
    };

    svg(PLOT_SIZE, |area| {
        let mut chart = chart_on(area, across, up, &label_x)?;
        chart.draw_series(heights.iter().enumerate().map(|(position, &height)| {
            let left = position as f64 * width + 0.5;
            let colour = if height > alarm { ALARM } else { CALM };
            Rectangle::new(
                [(left + 0.1 * width, 0.0), (left + 0.9 * width, height)],
                colour.filled(),
            )
        }))?;
        Ok(())
    })
}

pub fn scatter(points: Vec<ChartPoint>) -> Result<Markup> {
    plot(&[points], PlotKind::Scatter, &brief)
}

fn plot(
    series: &[Vec<ChartPoint>],
    kind: PlotKind,
    label_x: &dyn Fn(f64) -> String,
) -> Result<Markup> {
    let xs = series.iter().flatten().map(|(x, _)| *x);
    let ys = series.iter().flatten().map(|(_, y)| *y);
    let across = axis_range(xs, 0.03);
    let starts_at_zero = kind == PlotKind::Lines && ys.clone().all(|y| y >= 0.0);
    let up = if starts_at_zero {
        0.0..axis_range(ys.chain([0.0]), 0.06).end
    } else {
        axis_range(ys, 0.06)
    };

    svg(PLOT_SIZE, |area| {
        let mut chart = chart_on(area, across, up, label_x)?;
        for (points, colour) in series.iter().zip(SERIES_COLOURS) {
            let points = points.iter().copied();
            if kind == PlotKind::Lines {
                chart.draw_series(LineSeries::new(points.clone(), colour.stroke_width(2)))?;
            }
            if kind == PlotKind::Scatter || points.len() <= MOST_DOTS {
                let opacity = if kind == PlotKind::Lines { 1.0 } else { 0.45 };
                let dot = colour.mix(opacity).filled();
                chart.draw_series(points.map(|point| Circle::new(point, 3, dot)))?;
            }
        }
        Ok(())
    })
}

/// With its grid and the labels of its ticks.
fn chart_on<'a, 'b>(
    area: &'a DrawingArea<SVGBackend<'b>, Shift>,
    across: Range<f64>,
    up: Range<f64>,
    label_x: &dyn Fn(f64) -> String,
) -> DrawResult<ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>> {
    let mut chart = ChartBuilder::on(area)
        .margin(8)
        .margin_right(34)
        .x_label_area_size(24)
        .y_label_area_size(50)
        .build_cartesian_2d(across, up)?;
    chart
        .configure_mesh()
        .x_labels(5)
        .y_labels(6)
        .max_light_lines(0)
        .disable_x_mesh()
        .bold_line_style(GRID)
        .axis_style(GRID)
        .label_style(("sans-serif", 14, &INK))
        .x_label_formatter(&|x| label_x(*x))
        .y_label_formatter(&|y| brief(*y))
        .draw()?;
    Ok(chart)
}

pub fn map(rings: &[FilledRing]) -> Result<Markup> {
    let points = rings.iter().flat_map(|ring| ring.points);
    let across = axis_range(points.clone().map(|(lon, _)| *lon), 0.02);
    let up = axis_range(points.map(|(_, lat)| *lat), 0.02);

    let fill = |ring: &FilledRing| Polygon::new(ring.points.to_vec(), ring.fill.filled());
    let border = |ring: &FilledRing| PathElement::new(ring.points.to_vec(), INK.mix(0.7));
    svg(map_size(&across, &up), |area| {
        let mut chart = ChartBuilder::on(area).build_cartesian_2d(across, up)?;
        chart.draw_series(rings.iter().map(fill))?;
        chart.draw_series(rings.iter().map(border))?;
        Ok(())
    })
}

fn map_size(longitudes: &Range<f64>, latitudes: &Range<f64>) -> (u32, u32) {
    // A degree of longitude is shorter away from the equator.
    let middle = (latitudes.start + latitudes.end) / 2.0;
    let width = (longitudes.end - longitudes.start) * middle.to_radians().cos().max(0.1);
    let aspect = (latitudes.end - latitudes.start) / width;

    let long = MAP_LONG_SIDE;
    if aspect > 1.0 {
        ((long / aspect).max(MAP_LEAST_SIDE) as u32, long as u32)
    } else {
        (long as u32, (long * aspect).max(MAP_LEAST_SIDE) as u32)
    }
}

/// The values' range, with a share of it added at each end. It is never empty.
fn axis_range(values: impl Iterator<Item = f64> + Clone, margin: f64) -> Range<f64> {
    let low = values.clone().reduce(f64::min).unwrap_or(0.0);
    let high = values.reduce(f64::max).unwrap_or(1.0);

    let has_spread = high - low > 1e-9 * high.abs().max(1e-9);
    let padding = if has_spread {
        (high - low) * margin
    } else {
        high.abs().mul_add(1e-5, 0.5)
    };
    low - padding..high + padding
}

fn svg(
    size: (u32, u32),
    draw: impl FnOnce(&DrawingArea<SVGBackend, Shift>) -> DrawResult,
) -> Result<Markup> {
    let mut markup = String::new();
    let area = SVGBackend::with_string(&mut markup, size).into_drawing_area();
    draw(&area)
        .and_then(|()| Ok(area.present()?))
        .map_err(|error| Error::bug(format!("a chart could not be drawn: {error}")))?;
    drop(area);

    // Inline SVG needs no namespace.
    let inline = markup.replace(" xmlns=\"http://www.w3.org/2000/svg\"", " role=\"img\"");
    Ok(PreEscaped(inline))
}
