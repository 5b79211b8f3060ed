use std::collections::BTreeSet;
use std::fs;

use gst::prelude::*;

use super::{ELEMENTS, element, own_properties, own_signals, sink_pad};
use crate::support::{files_in, repository};

fn page(name: &str) -> String {
    fs::read_to_string(repository().join(name)).unwrap()
}

/// The names in the first column of the first table under a heading.
fn documented(page: &str, heading: &str) -> BTreeSet<String> {
    let section = page
        .split_once(&format!("\n## {heading}\n"))
        .expect(heading)
        .1;
    let rows = section.lines().skip_while(|line| !line.starts_with('|'));
    let rows = rows.take_while(|line| line.starts_with('|'));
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
        documented(&page("docs/logging.md"), "Categories"),
        names(own.filter(|name| name.starts_with("livedash")))
    );
}

#[test]
fn the_readme_lists_every_page_and_every_link_leads_somewhere() {
    let (docs, readme) = (repository().join("docs"), page("README.md"));
    let pages = files_in(&docs)
        .into_iter()
        .filter(|name| name.ends_with(".md"));
    let mut texts = vec![(repository().to_owned(), readme.clone())];
    for name in pages {
        assert!(readme.contains(&format!("](docs/{name})")), "{name}");
        texts.push((docs.clone(), page(&format!("docs/{name}"))));
    }
    for (folder, text) in texts {
        let targets = text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(folder.join(target).exists(), "{target}");
        }
    }
}
