//! What a failed comparison leaves for a person: diff images, and one HTML page that needs no other file.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::files::{file_error, write_file};
use crate::{Difference, Picture};

/// Together these bound a report's size, and the memory for it, however many frames fail.
const MOST_ILLUSTRATED: usize = 8;
const MOST_LISTED: usize = 1000;
const CLOSE_UP: (u32, u32) = (33, 15);

#[derive(Debug, Default)]
pub struct Report {
    failures: usize,
    sections: Vec<String>,
    rows: Vec<String>,
    /// File names and PNGs.
    diffs: Vec<(String, Vec<u8>)>,
}

impl Report {
    pub const PAGE: &str = "report.html";
    pub const DIFF_SUFFIX: &str = ".diff.png";

    /// Whether this file is a report, and not someone's page of the same name.
    pub fn is_one(file: &Path) -> bool {
        let mut start = [0; 128];
        File::open(file).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && String::from_utf8_lossy(&start).contains(r#"<meta name="generator" content="imagepipe">"#)
    }

    /// Reports one pair that differs. Returns what [`Self::save`] does.
    pub fn of_pair(
        name: &Path,
        pictures: [&Picture; 2],
        difference: &Difference,
        folder: Option<&Path>,
        headline: &str,
    ) -> io::Result<String> {
        let (mut report, name) = (Self::default(), name.file_name().unwrap_or_default().to_string_lossy());
        report.add(&name, &difference.to_string(), pictures.map(Some), Some(difference))?;
        report.save(folder, headline, &[("Tolerance", difference.tolerance.to_string())])
    }

    /// Whether the next failure's pictures would be shown.
    pub fn has_room(&self) -> bool {
        self.sections.len() < MOST_ILLUSTRATED
    }

    /// Adds a failure. `name` is a file's, and gives the diff image its own.
    pub fn add(
        &mut self,
        name: &str,
        fault: &str,
        [expected, actual]: [Option<&Picture>; 2],
        difference: Option<&Difference>,
    ) -> io::Result<()> {
        self.failures += 1;
        let (title, fault) = (escape(name), escape(fault));
        if !self.has_room() || expected.or(actual).is_none() {
            if self.rows.len() < MOST_LISTED {
                self.rows.push(format!("<tr><th>{title}</th><td>{fault}</td></tr>\n"));
            }
            return Ok(());
        }
        let diff = expected.zip(actual).zip(difference).map(|((expected, actual), it)| it.draw(expected, actual));
        if let Some(diff) = &diff {
            let stem = Path::new(name).file_stem().unwrap_or_default().to_string_lossy();
            self.diffs.push((format!("{stem}{}", Self::DIFF_SUFFIX), diff.to_png()?));
        }
        let figures = [
            figure("Expected", expected, difference, false)?,
            figure("Actual", actual, difference, false)?,
            figure("Difference", diff.as_ref(), difference, true)?,
        ];
        let figures = figures.concat();
        self.sections
            .push(format!("<section><h2>{title}</h2><p>{fault}</p><div class=row>{figures}</div></section>\n"));
        Ok(())
    }

    /// Writes the diff images and the page into `folder`, or else into a new temporary one. Returns the lines that tell
    /// a person where to look.
    pub fn save(&self, folder: Option<&Path>, headline: &str, facts: &[(&str, String)]) -> io::Result<String> {
        let folder = make_folder(folder)?;
        for (name, png) in &self.diffs {
            write_file(&folder.join(name), png)?;
        }
        let page = folder.join(Self::PAGE);
        write_file(&page, self.page(&escape(headline), facts).as_bytes())?;
        let diff = self.diffs.first().map(|(name, _)| format!("diff image: {}\n", folder.join(name).display()));
        Ok(format!("{}report: {}", diff.unwrap_or_default(), page.display()))
    }

    fn page(&self, headline: &str, facts: &[(&str, String)]) -> String {
        let fact = |(name, value): &(&str, String)| format!("<dt>{}</dt><dd>{}</dd>", escape(name), escape(value));
        let facts: String = facts.iter().map(fact).collect();
        let mut others = String::new();
        if !self.rows.is_empty() {
            others = format!("<section><h2>Without pictures</h2><table>\n{}</table></section>\n", self.rows.concat());
        }
        let unlisted = self.failures - self.sections.len() - self.rows.len();
        if unlisted > 0 {
            others += &format!("<p>And {unlisted} more.</p>\n");
        }
        format!(
            include_str!("report.html"),
            headline = headline,
            facts = facts,
            sections = self.sections.concat() + &others,
            style = include_str!("report.css")
        )
    }
}

fn make_folder(folder: Option<&Path>) -> io::Result<PathBuf> {
    let made = match folder {
        Some(folder) => std::fs::create_dir_all(folder).map(|()| folder.to_owned()),
        None => tempfile::Builder::new().prefix("imagepipe-report-").tempdir().map(tempfile::TempDir::keep),
    };
    made.map_err(|cause| file_error("make a folder for the report at", folder.unwrap_or(&std::env::temp_dir()), &cause))
}

fn figure(role: &str, picture: Option<&Picture>, difference: Option<&Difference>, is_diff: bool) -> io::Result<String> {
    let Some(picture) = picture else {
        return Ok(format!("<figure><figcaption>{role}</figcaption><div class=absent>None</div></figure>"));
    };
    let (width, height) = (picture.width(), picture.height());
    let (mut outline, mut close_up) = (String::new(), String::new());
    if let Some(&Difference { largest, largest_at: (x, y), bounds, .. }) = difference {
        // A few wrong pixels would vanish when the picture is scaled down.
        if is_diff {
            let share = |part: u32, whole: u32| format!("{:.3}%", 100.0 * f64::from(part) / f64::from(whole));
            let (left, top) = (share(bounds.x, width), share(bounds.y, height));
            let (across, down) = (share(bounds.width, width), share(bounds.height, height));
            outline = format!("<i style='left:{left};top:{top};width:{across};height:{down}'></i>");
        }
        let value = match picture.get(x, y) {
            _ if is_diff => format!("off by {largest}"),
            Some([red, green, blue]) => format!("{red}, {green}, {blue}"),
            None => "outside the picture".into(),
        };
        let around = Picture::from_fn(CLOSE_UP.0, CLOSE_UP.1, |column, row| {
            let place = (x + column).checked_sub(CLOSE_UP.0 / 2).zip((y + row).checked_sub(CLOSE_UP.1 / 2));
            place.and_then(|(x, y)| picture.get(x, y)).unwrap_or([[96; 3], [112; 3]][(column + row) as usize % 2])
        });
        let (image, pixel) = (image(&around, "Close-up")?, 100.0 / f64::from(CLOSE_UP.0));
        close_up = format!(
            "<div class=close>{image}<i style='width:{pixel:.3}%'></i></div><small>At ({x}, {y}): <b>{value}</b></small>"
        );
    }
    let (image, size) = (image(picture, role)?, if width < 400 { "small" } else { "large" });
    Ok(format!(
        "<figure><figcaption>{role} <small>{width}×{height}</small></figcaption>\
         <div class=scroll><div class='whole {size}'>{image}{outline}</div></div>{close_up}</figure>"
    ))
}

fn image(picture: &Picture, description: &str) -> io::Result<String> {
    Ok(format!("<img alt='{description}' src='data:image/png;base64,{}'>", BASE64_STANDARD.encode(picture.to_png()?)))
}

fn escape(text: &str) -> String {
    let escaped = |c: char| if "&<>\"'".contains(c) { format!("&#{};", u32::from(c)) } else { c.into() };
    text.chars().map(escaped).collect()
}
