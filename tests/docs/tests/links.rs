//! Every link in the pages leads to a file of the repository, and to a heading in it if it names one.

use std::fs::{read_dir, read_to_string};
use std::path::Path;

/// The lines outside fenced blocks.
fn prose(page: &Path) -> Vec<String> {
    let text = read_to_string(page).unwrap();
    text.split("```").step_by(2).flat_map(str::lines).map(String::from).collect()
}

/// What GitHub makes of a heading.
fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    words.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
}

fn leads_somewhere(page: &Path, link: &str) -> bool {
    let (file, heading) = link.split_once('#').unwrap_or((link, ""));
    let file = if file.is_empty() { page.to_owned() } else { page.parent().unwrap().join(file) };
    let has_heading = || prose(&file).iter().any(|line| line.starts_with('#') && anchor(line) == heading);
    file.exists() && (heading.is_empty() || has_heading())
}

#[test]
fn every_link_leads_somewhere() {
    let files = ["../..", "../../docs"].into_iter().flat_map(|folder| read_dir(folder).unwrap());
    let pages = files.map(|file| file.unwrap().path()).filter(|path| path.extension().is_some_and(|end| end == "md"));
    let mut links = Vec::new();
    for page in pages {
        for line in prose(&page) {
            let targets = line.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0.to_owned()));
            links.extend(targets.filter(|link| !link.contains("://")).map(|link| (page.clone(), link)));
        }
    }
    assert!(!links.is_empty(), "the pages have no links");
    links.retain(|(page, link)| !leads_somewhere(page, link));
    assert!(links.is_empty(), "these lead nowhere: {links:#?}");
}
