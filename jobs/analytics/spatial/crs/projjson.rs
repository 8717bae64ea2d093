//! PROJJSON, which GeoParquet has, as the WKT that it stands for.

use serde_json::Value;

pub fn epsg_code(system: &Value) -> Option<u64> {
    let id = &system["id"];
    let code = || {
        id["code"]
            .as_u64()
            .or_else(|| id["code"].as_str()?.parse().ok())
    };
    (id["authority"] == "EPSG").then(code)?
}

pub fn to_wkt(system: &Value) -> Result<String, String> {
    match system["type"].as_str() {
        Some("GeographicCRS") => Ok(geographic("GEOGCRS", system)),
        Some("ProjectedCRS") => Ok(projected(system)),
        Some("BoundCRS") => to_wkt(&system["source_crs"]),
        Some("CompoundCRS") => to_wkt(&system["components"][0]),
        _ => Err("it is neither geographic nor projected".into()),
    }
}

fn geographic(keyword: &str, system: &Value) -> String {
    let datum = system.get("datum").unwrap_or(&system["datum_ensemble"]);
    let ellipsoid = &datum["ellipsoid"];
    let major = in_base_units(
        ellipsoid
            .get("radius")
            .unwrap_or(&ellipsoid["semi_major_axis"]),
    );
    let inverse_flattening = match ellipsoid.get("semi_minor_axis").map(in_base_units) {
        Some(minor) if minor < major => major / (major - minor),
        _ => ellipsoid["inverse_flattening"].as_f64().unwrap_or(0.0),
    };
    let meridian = &datum["prime_meridian"]["longitude"];
    let meridian = meridian
        .as_f64()
        .unwrap_or_else(|| in_base_units(meridian).to_degrees());
    format!(
        "{keyword}[{},DATUM[{},ELLIPSOID[\"\",{major},{inverse_flattening}]],\
         PRIMEM[\"\",{meridian},{}],{}]",
        name(system),
        name(datum),
        unit(&"degree".into()),
        axis_unit(system)
    )
}

fn projected(system: &Value) -> String {
    let conversion = &system["conversion"];
    let method = &conversion["method"];
    let mut parts = vec![format!("METHOD[{}{}]", name(method), id(method))];
    for parameter in conversion["parameters"].as_array().into_iter().flatten() {
        let value = parameter["value"].as_f64().unwrap_or(0.0);
        let unit = unit(&parameter["unit"]);
        parts.push(format!(
            "PARAMETER[{},{value},{unit}{}]",
            name(parameter),
            id(parameter)
        ));
    }
    format!(
        "PROJCRS[{},{},CONVERSION[\"\",{}],CS[Cartesian,2],{}]",
        name(system),
        geographic("BASEGEOGCRS", &system["base_crs"]),
        parts.join(","),
        axis_unit(system)
    )
}

fn name(object: &Value) -> String {
    let name = object["name"].as_str().unwrap_or_default();
    format!("\"{}\"", name.replace('"', ""))
}

fn id(object: &Value) -> String {
    epsg_code(object).map_or(String::new(), |code| format!(",ID[\"EPSG\",{code}]"))
}

fn axis_unit(system: &Value) -> String {
    unit(&system["coordinate_system"]["axis"][0]["unit"])
}

fn unit(unit: &Value) -> String {
    let keyword = match unit.as_str().or(unit["type"].as_str()) {
        Some("metre" | "LinearUnit") => "LENGTHUNIT",
        Some("unity" | "ScaleUnit") => "SCALEUNIT",
        _ => "ANGLEUNIT",
    };
    let name = unit
        .as_str()
        .map_or_else(|| name(unit), |name| format!("{name:?}"));
    format!("{keyword}[{name},{}]", factor(unit))
}

/// To metres or radians.
fn factor(unit: &Value) -> f64 {
    match unit.as_str() {
        Some("metre" | "unity") => 1.0,
        _ => unit["conversion_factor"]
            .as_f64()
            .unwrap_or(1f64.to_radians()),
    }
}

/// Of a bare number, or of a value with its unit.
fn in_base_units(quantity: &Value) -> f64 {
    let with_unit = || quantity["value"].as_f64().unwrap_or(0.0) * factor(&quantity["unit"]);
    quantity.as_f64().unwrap_or_else(with_unit)
}
