//! Reads each format of region file, whole and damaged.

use std::io::{Cursor, Write};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use shapefile::{Point, Polygon, PolygonRing, ShapeWriter};

use crate::analytics::spatial::tests::ids_at;
use crate::analytics::spatial::{RegionSet, RegionSetOptions};
use crate::base::error::{Kind, Result};

const TEXT: &str = "007\n2\n4\n0 0\n1 0\n1 1\n0 0\n3\n2 0\n3 0\n3 1\n";
const WGS_84: &str = r#"GEOGCS["GCS_WGS_1984",
    DATUM["D_WGS_1984",SPHEROID["WGS_1984",6378137.0,298.257223563]],
    PRIMEM["Greenwich",0.0],UNIT["Degree",0.0174532925199433]]"#;

type RegionFiles = Vec<(&'static str, Vec<u8>)>;

/// Reads the first of the files, which are named by their extensions.
fn read(files: &RegionFiles, id: Option<&str>) -> Result<RegionSet> {
    let sibling = |wanted: &str| {
        Ok(files
            .iter()
            .find(|file| file.0 == wanted)
            .map(|file| file.1.clone()))
    };
    let options = RegionSetOptions {
        id: id.map(str::to_string),
        ..RegionSetOptions::default()
    };
    RegionSet::read(
        &format!("layer.{}", files[0].0),
        &files[0].1,
        &sibling,
        &options,
    )
}

fn assert_refused(result: Result<RegionSet>, kind: Kind, words: &str) {
    let error = result.unwrap_err();
    assert!(
        error.kind == kind && error.message.contains(words),
        "{error:?}"
    );
}

#[test]
fn polygon_text_is_read_in_any_dress() {
    let windows = format!("\u{feff}{}", TEXT.replace('\n', " \r\n\r\n"));
    let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let unmarked: Vec<u8> = TEXT.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [
        TEXT.into(),
        TEXT.replace('\n', "\r").into_bytes(),
        windows.into_bytes(),
        little,
        unmarked,
    ] {
        let regions = read(&vec![("txt", bytes)], None).unwrap();
        assert_eq!(
            ids_at(&regions, &[(0.9, 0.1), (2.9, 0.1), (1.5, 0.1)]),
            ["007", "007", "-"]
        );
        assert!(regions.warnings()[0].starts_with("closed 1 ring"));
    }
}

#[test]
fn mistakes_in_polygon_text_name_their_line() {
    for (text, words) in [
        (
            "a\n1\n3\n0 0\n\n1 x\n",
            "line 6: expected a longitude and a latitude, found '1 x'",
        ),
        ("a\n1\n99999999999999\n0 0\n", "line 4: the file ends"),
        ("a\n1\n3\n0 0\n1 NaN\n1 1\n", "line 1: (1.0, NaN) is not"),
        ("", "there are no regions"),
    ] {
        assert_refused(read(&vec![("txt", text.into())], None), Kind::Input, words);
    }
}

fn feature(id: Value, properties: Value) -> Value {
    let geometry =
        json!({"type": "Polygon", "coordinates": [[[0, 0, 9], [1, 0, 9], [1, 1, 9], [0, 0, 9]]]});
    let mut feature = json!({"type": "Feature", "properties": properties, "geometry": geometry});
    if !id.is_null() {
        feature["id"] = id;
    }
    feature
}

fn geojson(document: &Value) -> RegionFiles {
    vec![("geojson", document.to_string().into_bytes())]
}

#[test]
fn geojson_ids_are_chosen_or_asked_for() {
    let two = json!({"Zone": 56.0, "name": "Corona"});
    for (own, properties, wanted, expected) in [
        (json!(null), &two, Some("zone"), "56"),
        (json!("Q1"), &two, None, "Q1"),
        (json!(0), &two, Some("id"), "0"),
        (json!(0), &json!({"name": "Corona"}), None, "Corona"),
        (json!(0), &json!(null), None, "0"),
        (
            json!(null),
            &json!({"block": 100_010_401_001_000_001_u64}),
            None,
            "100010401001000001",
        ),
    ] {
        let regions = read(&geojson(&feature(own, properties.clone())), wanted).unwrap();
        assert_eq!(ids_at(&regions, &[(0.9, 0.1)]), [expected]);
    }
    let numbered = geojson(&feature(json!(0), two));
    assert_refused(read(&numbered, None), Kind::Usage, "Zone, name, id");
    assert_refused(
        read(&numbered, Some("zome")),
        Kind::Usage,
        "did you mean `Zone`",
    );
}

#[test]
fn geojson_reports_what_it_skips_and_refuses_unknown_systems() {
    let geometry = json!({"type": "Point", "coordinates": [0, 0]});
    let point = json!({"type": "Feature", "properties": {"n": 2}, "geometry": geometry});
    let features = [
        feature(json!(null), json!({"n": 1})),
        point,
        feature(json!(null), json!({"n": null})),
    ];
    let in_system = |name: &str| {
        let crs = json!({"type": "name", "properties": {"name": name}});
        read(
            &geojson(&json!({"type": "FeatureCollection", "crs": crs, "features": features})),
            None,
        )
    };
    assert_eq!(
        in_system("urn:ogc:def:crs:OGC:1.3:CRS84")
            .unwrap()
            .warnings(),
        [
            "skipped 1 feature with no polygon (first at feature 2)",
            "skipped 1 feature with no id (first at feature 3)"
        ]
    );
    assert_refused(
        in_system("urn:ogc:def:crs:EPSG::1"),
        Kind::Input,
        "EPSG:1 is not a code",
    );
    let lines = features.map(|feature| feature.to_string()).join("\n");
    assert_eq!(
        read(&vec![("jsonl", lines.into())], None)
            .unwrap()
            .warnings()
            .len(),
        2
    );
}

fn square(x: f64, y: f64, reach: f64) -> Vec<Point> {
    [(-1.0, -1.0), (-1.0, 1.0), (1.0, 1.0), (1.0, -1.0)]
        .map(|(dx, dy)| Point::new(x + dx * reach, y + dy * reach))
        .into()
}

/// Each record is a deletion flag, three bytes of NAME and four of CODE.
fn shapefile(shapes: Vec<Vec<PolygonRing<Point>>>, records: &[&[u8; 8]]) -> RegionFiles {
    let mut shp = Cursor::new(Vec::new());
    let shapes: Vec<Polygon> = shapes.into_iter().map(Polygon::with_rings).collect();
    ShapeWriter::new(&mut shp).write_shapes(&shapes).unwrap();

    let mut dbf = vec![3, 0, 0, 0, records.len() as u8, 0, 0, 0, 97, 0, 8, 0];
    dbf.resize(32, 0);
    for (name, kind, length) in [(b"NAME", b'C', 3), (b"CODE", b'N', 4)] {
        dbf.extend([&name[..], &[0; 7], &[kind, 0, 0, 0, 0, length], &[0; 15]].concat());
    }
    dbf.push(0x0d);
    dbf.extend(records.iter().copied().flatten());
    vec![("shp", shp.into_inner()), ("dbf", dbf)]
}

fn lake_with_island() -> RegionFiles {
    use PolygonRing::{Inner, Outer};
    let rings = vec![
        Outer(square(0.0, 0.0, 8.0)),
        Outer(square(0.0, 0.0, 4.0)),
        Inner(square(0.0, 0.0, 6.0)),
        Inner(square(0.0, 0.0, 2.0)),
        Inner(square(20.0, 0.0, 1.0)),
    ];
    shapefile(
        vec![vec![Outer(square(0.0, 0.0, 30.0))], rings],
        &[b"*old   1", b" \xe9a 56.0"],
    )
}

fn zipped(files: &RegionFiles) -> RegionFiles {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (extension, bytes) in files {
        for stem in ["__MACOSX/maps/._Zones", "maps/Zones"] {
            let name = format!("{stem}.{}", extension.to_uppercase());
            let options = zip::write::SimpleFileOptions::default();
            archive.start_file(name, options).unwrap();
            archive.write_all(bytes).unwrap();
        }
    }
    vec![("zip", archive.finish().unwrap().into_inner())]
}

#[test]
fn shapefile_rings_nest_and_deleted_records_keep_their_place() {
    let mut files = lake_with_island();
    files.push(("prj", WGS_84.into()));
    let points = [8.0, 5.0, 3.0, 1.0, 20.0, 25.0].map(|x| (x, 0.0));
    for files in [&files, &zipped(&files)] {
        assert_eq!(
            ids_at(&read(files, Some("code")).unwrap(), &points),
            ["56", "-", "56", "-", "56", "-"]
        );
    }
    assert_eq!(
        ids_at(&read(&files, Some("name")).unwrap(), &points[..1]),
        ["éa"]
    );
    files.push(("cpg", "ANSI 1251\r\n".into()));
    assert_eq!(
        ids_at(&read(&files, Some("name")).unwrap(), &points[..1]),
        ["йa"]
    );
    assert_refused(read(&files, None), Kind::Usage, "NAME, CODE");
    assert_refused(read(&files[..1].to_vec(), None), Kind::Input, ".dbf");
}

#[test]
fn shapefiles_are_reprojected() {
    let origin = r#"PARAMETER["False_Northing",0.0],PARAMETER["Central_Meridian",-75.0]"#;
    let utm = concat!(
        r#"PROJECTION["Transverse_Mercator"],"#,
        r#"PARAMETER["False_Easting",500000.0],PARAMETER["Scale_Factor",0.9996]"#
    );
    let web = r#"PROJECTION["Mercator_Auxiliary_Sphere"],PARAMETER["Auxiliary_Sphere_Type",0.0]"#;
    // Where 75 W, 45 N lies in each.
    for (method, x, y) in [(utm, 500_000.0, 4_982_950.4), (web, 0.0, 5_621_521.5)] {
        let mut files = shapefile(
            vec![vec![PolygonRing::Outer(square(x, y, 5.0))]],
            &[b" a     1"],
        );
        assert_refused(read(&files, Some("name")), Kind::Input, ".prj");
        files.push((
            "prj",
            format!(r#"PROJCS["test",{WGS_84},{method},{origin},UNIT["Meter",1.0]]"#).into(),
        ));
        let regions = read(&files, Some("name")).unwrap();
        assert_eq!(
            ids_at(&regions, &[(-75.0, 45.0), (-75.0, 45.0001)]),
            ["a", "-"]
        );
        assert!(regions.warnings().is_empty());
    }
}

#[test]
fn damaged_files_are_refused_or_usable() {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut shapes = lake_with_island();
    shapes.push(("prj", WGS_84.into()));
    let json = geojson(&feature(json!(1), json!({"name": "a"})));
    for files in [zipped(&shapes), shapes, json, vec![("txt", TEXT.into())]] {
        for round in 0..150 {
            let mut files = files.clone();
            let target = random.random_range(0..files.len());
            let bytes = &mut files[target].1;
            let at = random.random_range(0..bytes.len());
            if round % 5 == 0 {
                bytes.truncate(at)
            } else {
                bytes[at] = random.random()
            }
            match read(&files, Some("name")) {
                Ok(regions) => assert!(!regions.outlines(10).is_empty()),
                Err(error) => assert!(matches!(error.kind, Kind::Input | Kind::Usage), "{error:?}"),
            }
        }
    }
}
