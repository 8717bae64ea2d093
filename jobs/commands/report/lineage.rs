//! The graph from the files to the last gold table. Each edge carries the rows that it brings.

use maud::{Markup, html};

use super::account::Account;
use super::html::{brief, text};
use super::lake_view::LakeView;
use super::layout::{BOX_WIDTH, PlacedBox, lay_out};
use super::verdicts::{Grade, Verdict};
use crate::base::table_name::{Layer, TableName};
use crate::base::text::{counted, grouped};
use crate::pipeline::Job;

const LONGEST_NAME: usize = 20;
/// On a narrow screen the graph scrolls rather than shrink below this.
const LEAST_SCALE: f64 = 0.72;
/// An edge is straight for so far before its target, under its label.
const LABEL_WIDTH: f64 = 50.0;

struct GraphNode {
    name: String,
    detail: String,
    /// `None` for what is no declared table.
    grade: Option<Grade>,
}

struct GraphEdge {
    ends: (usize, usize),
    rows: u64,
    /// A lookup or a rule reads the table, and no row flows.
    is_consulted: bool,
}

#[derive(Default)]
struct Graph {
    nodes: Vec<GraphNode>,
    edges: Vec<GraphEdge>,
}

impl Graph {
    fn of(lake: &LakeView, verdicts: &[Verdict]) -> Graph {
        let mut graph = Graph::default();
        for Verdict { spec, grade, .. } in verdicts {
            let table = lake.table(&spec.name);
            let mut inputs = Vec::new();
            if spec.name.layer == Layer::Bronze {
                let files = table.map_or(0, |table| table.state.sources.len() as u64);
                let rows = table.map_or(0, |table| Account::of(table).read());
                inputs.push((graph.add_plain(counted(files, "source file")), rows, false));
            }
            for name in &spec.inputs {
                let is_consulted = matches!(&spec.job, Job::Silver(silver) if !silver.from.is_query() && !silver.from.tables().contains(name));
                inputs.push((
                    graph.node_of(name),
                    lake.table(name).map_or(0, |input| input.rows()),
                    is_consulted,
                ));
            }

            let detail = match table {
                _ if *grade < Grade::Warned => grade.name().into(),
                Some(table) => counted(table.rows(), "row"),
                None => "not built".into(),
            };
            let own = graph.nodes.len();
            graph.nodes.push(GraphNode {
                name: spec.name.to_string(),
                detail,
                grade: Some(*grade),
            });
            for (input, rows, is_consulted) in inputs {
                graph.edges.push(GraphEdge {
                    ends: (input, own),
                    rows,
                    is_consulted,
                });
            }
        }
        graph
    }

    fn add_plain(&mut self, name: String) -> usize {
        self.nodes.push(GraphNode {
            name,
            detail: String::new(),
            grade: None,
        });
        self.nodes.len() - 1
    }

    /// An audit table or a side table gets one when it is first read.
    fn node_of(&mut self, name: &TableName) -> usize {
        let find = |name: &TableName| {
            self.nodes
                .iter()
                .position(|node| node.name == name.to_string())
        };
        if let Some(known) = find(name) {
            return known;
        }
        let owner = find(&name.owner());
        let own = self.add_plain(name.to_string());
        self.edges.extend(owner.map(|owner| GraphEdge {
            ends: (owner, own),
            rows: 0,
            is_consulted: true,
        }));
        own
    }
}

pub fn section(lake: &LakeView, verdicts: &[Verdict]) -> Markup {
    let graph = Graph::of(lake, verdicts);
    let ends: Vec<(usize, usize)> = graph.edges.iter().map(|edge| edge.ends).collect();
    let layout = lay_out(graph.nodes.len(), &ends);
    let style = format!(
        "max-width:{:.0}px;min-width:{:.0}px",
        layout.width,
        layout.width * LEAST_SCALE
    );

    html! {
        h2 { "Tables and lineage" }
        p.soft { "Each edge carries the rows of the table that it leaves. A dashed one is a lookup or a rule." }
        div.scroll {
            svg.lineage role="img" aria-label="Lineage" style=(style) viewBox=(format!("0 0 {:.0} {:.0}", layout.width, layout.height)) {
                @for (edge, route) in graph.edges.iter().zip(&layout.routes) { (line(edge, route)) }
                @for (edge, route) in graph.edges.iter().zip(&layout.routes) { (label(edge, route, &graph)) }
                @for (node, placed) in graph.nodes.iter().zip(&layout.boxes) { (table_box(node, placed)) }
            }
        }
    }
}

fn line(edge: &GraphEdge, route: &[(f64, f64)]) -> Markup {
    let mut path = String::new();
    for (position, pair) in route.windows(2).enumerate() {
        let [(left, from), (right, to)] = [pair[0], pair[1]];
        let bend_end = if position + 2 == route.len() {
            right - LABEL_WIDTH
        } else {
            right
        };
        let middle = left.midpoint(bend_end);
        path += &format!(
            "M{left:.0} {from:.0}C{middle:.0} {from:.0} {middle:.0} {to:.0} {bend_end:.0} {to:.0}H{right:.0}"
        );
    }
    let width = 1.0 + (edge.rows as f64 + 1.0).log10() / 2.0;
    html! { path.edge.consulted[edge.is_consulted] d=(path) stroke-width=(format!("{width:.1}")) {} }
}

fn label(edge: &GraphEdge, route: &[(f64, f64)], graph: &Graph) -> Markup {
    let rows = match edge.rows {
        ..100_000 => grouped(edge.rows),
        rows => {
            let step = 10_u64.pow(rows.ilog10() - 2);
            brief(((rows + step / 2) / step * step) as f64)
        }
    };
    html! {
        @if let Some((x, y)) = route.last().filter(|_| graph.nodes[edge.ends.1].grade.is_some()) {
            text.rows x=(format!("{:.0}", x - 4.0)) y=(format!("{:.0}", y + 4.0)) { (rows) title { (counted(edge.rows, "row")) } }
        }
    }
}

fn table_box(node: &GraphNode, placed: &PlacedBox) -> Markup {
    let middle = placed.top + placed.height / 2.0;
    let x = format!("{:.0}", placed.left() + 9.0);
    let y = |offset: f64| format!("{:.0}", middle + offset);
    let (layer, name) = match node.name.split_once('.') {
        Some(parts) if node.grade.is_some() => parts,
        _ => ("", &*node.name),
    };
    let name = match name.chars().count() {
        ..=LONGEST_NAME => name.to_string(),
        _ => name.chars().take(LONGEST_NAME - 1).chain(['…']).collect(),
    };
    html! {
        g class=(node.grade.map_or("plain", Grade::name)) {
            title { (text(&node.name)) }
            rect x=(format!("{:.0}", placed.left())) y=(format!("{:.0}", placed.top)) width=(BOX_WIDTH) height=(placed.height) rx="5" {}
            @if node.grade.is_some() {
                a href={ "#" (text(&node.name)) } { text.name x=(x) y=(y(-3.0)) { (text(name)) } }
                text.detail x=(x) y=(y(13.0)) { (layer) ", " (node.detail) }
            } @else {
                text.detail x=(x) y=(y(4.0)) { (text(name)) }
            }
        }
    }
}
