use std::collections::BTreeSet;
use std::fs;

use gst::prelude::*;

use super::{ELEMENTS, element, own_properties, own_signals, sink_pad};
use crate::support::{files_in, repository};

fn page(name: &str) -> String {
    fs::read_to_string(repository().join(name)).unwrap()
}

/// The names in the first column of the tables under a heading that are headed like the first.
fn documented(page: &str, heading: &str) -> BTreeSet<String> {
    let section = page
        .split_once(&format!("\n## {heading}\n"))
        .expect(heading)
        .1;
    let blocks = section.split("\n## ").next().unwrap().split("\n\n");
    let tables = blocks.map(str::trim).filter(|it| it.starts_with('|'));
    let header = tables.clone().next().expect(heading).lines().next();
    let rows = (tables.filter(|it| it.lines().next() == header)).flat_map(str::lines);
    let cells = rows.filter_map(|row| row.split('|').nth(1));
    let names = cells.flat_map(|cell| cell.split('`').skip(1).step_by(2));
    names.map(str::to_owned).collect()
}

fn names<T: ToString>(items: impl IntoIterator<Item = T>) -> BTreeSet<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

#[test]
fn each_reference_lists_exactly_what_is_registered() {
    for name in ELEMENTS {
        let (page, element) = (page(&format!("docs/{name}.md")), element(name));
        let templates = element.pad_template_list();
        let stats = element.property::<gst::Structure>("stats");
        for (heading, registered) in [
            ("Pads", names(templates.iter().map(|t| t.name_template()))),
            (
                "Properties",
                names(own_properties(&element).iter().map(|p| p.name())),
            ),
            (
                "Signals",
                names(own_signals(&element).iter().map(|s| s.signal_name())),
            ),
            ("Statistics", names(stats.fields())),
        ] {
            assert_eq!(documented(&page, heading), registered, "{name}: {heading}");
        }
    }
    let registered = names(own_properties(&sink_pad()).iter().map(|p| p.name()));
    assert_eq!(
        documented(&page("docs/livedashsink.md"), "Pad properties"),
        registered
    );
}

#[test]
fn the_page_on_the_log_lists_exactly_the_registered_categories() {
    element(ELEMENTS[0]);
    let all = gst::DebugCategory::all_categories();
    let own = all.iter().map(|it| it.name());
    assert_eq!(
        documented(&page("docs/troubleshooting.md"), "Categories"),
        names(own.filter(|name| name.starts_with("livedash")))
    );
}

/// The anchors that a page's headings get.
fn anchors(page: &str) -> BTreeSet<String> {
    let headings = page.lines().filter_map(|it| it.strip_prefix('#'));
    let anchor = |heading: &str| {
        let text = heading.trim_start_matches('#').trim().to_lowercase();
        let text = text.replace(' ', "-");
        text.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    headings.map(anchor).collect()
}

#[test]
fn the_readme_lists_every_page_and_every_link_leads_to_a_file_and_a_heading() {
    let (readme, mut pages) = (page("README.md"), vec!["CONTRIBUTING.md".to_owned()]);
    let docs = files_in(&repository().join("docs")).into_iter();
    pages.extend(
        docs.filter(|it| it.ends_with(".md"))
            .map(|it| format!("docs/{it}")),
    );
    for name in &pages {
        assert!(readme.contains(&format!("]({name})")), "{name}");
    }
    for name in pages.into_iter().chain(["README.md".to_owned()]) {
        let (path, text) = (repository().join(&name), page(&name));
        let links = text
            .split("](")
            .skip(1)
            .filter_map(|it| it.split(')').next());
        for link in links.filter(|it| !it.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => path.clone(),
                _ => path.parent().unwrap().join(file),
            };
            assert!(target.exists(), "{name}: {link}");
            let has_anchor = || anchors(&fs::read_to_string(&target).unwrap()).contains(anchor);
            assert!(anchor.is_empty() || has_anchor(), "{name}: {link}");
        }
    }
}

#[test]
fn the_warnings_that_troubleshooting_quotes_are_in_the_source() {
    let files = files_in(&repository().join("src")).into_iter();
    let source = String::from_iter(files.map(|name| page(&format!("src/{name}"))));
    let lines = source.lines().map(|it| it.trim().trim_end_matches('\\'));
    let (source, page) = (String::from_iter(lines), page("docs/troubleshooting.md"));
    for heading in ["Warnings of the sink", "Warnings of the source"] {
        let quotes = documented(&page, heading);
        assert!(quotes.len() > 20, "{heading}");
        for words in quotes.iter().flat_map(|it| it.split('…')) {
            assert!(source.contains(words.trim()), "{words}");
        }
    }
}
