//! A survey's point cloud, in UTM coordinates, as a grid of occupied voxels and a picture of it from above.
//! The cloud is generated: rolling ground along a road, with buildings and trees.

mod common;

use std::path::Path;

use shellarray::{GridRef, ShellGrid};

/// The side of a voxel in metres.
const VOXEL: f64 = 0.25;
/// The survey's south-west corner: easting and northing in UTM zone 10 north.
const CORNER: [f64; 2] = [550_000.0, 5_270_000.0];

/// One return of the scanner: easting, northing and height.
fn point(rng: &mut fastrand::Rng) -> [f64; 3] {
    let (x, across) = (rng.f64() * 200.0, rng.f64() * 70.0 - 35.0);
    let y = 60.0 + 22.0 * (x / 35.0).sin() + across;
    let ground = 80.0 + 2.0 * (x / 23.0).sin() + 1.5 * (y / 17.0).cos();
    let in_building = (10.0..24.0).contains(&across) && x % 28.0 < 16.0;
    let from_trunk = (x % 13.0 - 6.5).hypot((across + 35.0) % 13.0 - 6.5);
    let above = match across {
        _ if in_building => 6.0 + (x / 28.0).floor() % 3.0 * 3.0,
        ..-9.0 if from_trunk < 4.0 => 4.0 + (16.0 - from_trunk * from_trunk).sqrt() * rng.f64().sqrt(),
        _ => 0.0,
    };
    [CORNER[0] + x, CORNER[1] + y, ground + above]
}

/// Writes the height of the highest occupied voxel in each column, with north up.
fn draw(grid: &GridRef<u8, 3>, path: &Path) -> common::Outcome {
    let [east, north, up] = grid.bounds().ok_or("there are no points")?;
    let (width, height) = ((east.end - east.start) as usize, (north.end - north.start) as usize);
    let mut pixels = vec![0u8; width * height];
    for ([x, y, z], _) in grid.cells() {
        let pixel = &mut pixels[(north.end - 1 - y) as usize * width + (x - east.start) as usize];
        *pixel = (*pixel).max((60 + 195 * (z - up.start) / (up.end - up.start)) as u8);
    }
    let mut encoder = png::Encoder::new(std::fs::File::create(path)?, width as u32, height as u32);
    encoder.set_color(png::ColorType::Grayscale);
    Ok(encoder.write_header()?.write_image_data(&pixels)?)
}

fn main() -> std::process::ExitCode {
    common::run("occupancy FILE [--points N] [--picture PNG]", |arguments| {
        let (path, points) = (&arguments.file, arguments.get("--points", Some(2_000_000u64)));
        let picture = arguments.get("--picture", Some(path.with_added_extension("png")));
        let mut grid = ShellGrid::<u8, 3>::open_or_create(path)?;
        let surveyed: u64 = grid.attribute("points").map_or(Ok(0), str::parse)?;
        let mut rng = fastrand::Rng::with_seed(surveyed);
        grid.transaction(|grid| {
            // Map coordinates go in as they are: a grid needs no origin.
            grid.extend((0..points).map(|_| (point(&mut rng).map(|metres| (metres / VOXEL).floor() as i64), 1)))?;
            grid.set_typed_attribute("points", surveyed + points)
        })?;

        draw(&grid, &picture)?;
        let (voxels, tiles) = (grid.cells().count(), grid.stored_tiles().count());
        println!("{} points occupy {voxels} voxels in {tiles} tiles; see {}", surveyed + points, picture.display());
        Ok(grid.close()?)
    })
}
