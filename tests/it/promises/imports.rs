//! Reads which source file uses which, through any re-exports.

use std::collections::{BTreeMap, BTreeSet};

type Path = Vec<String>;

/// For each file, the files whose items it uses.
pub type Imports = BTreeMap<String, BTreeSet<String>>;

struct Module {
    file: String,
    /// The names that `use` brings in or passes on, each with its path from the crate's root.
    names: BTreeMap<String, Path>,
    /// Every path that the file uses for itself.
    used: Vec<Path>,
}

/// `files` are paths below `src` with their code.
pub fn imports(files: &[(String, String)]) -> Imports {
    let modules = files.iter().map(|(file, code)| {
        let parts = file.trim_end_matches(".rs").split('/');
        let parts = parts.filter(|part| !["mod", "lib"].contains(part));
        let path = Path::from_iter(parts.map(str::to_owned));
        let module = read(file, code, &path);
        (path, module)
    });
    let modules = BTreeMap::from_iter(modules);
    // GObject subclasses and their wrappers name one another, so they count as one file.
    let merged = |file: &str| file.replace("/imp.rs", "/mod.rs");
    let mut imports = Imports::new();
    for module in modules.values() {
        let homes = module.used.iter().filter_map(|path| home(&modules, path));
        let others = homes.map(merged).filter(|it| *it != merged(&module.file));
        let known = imports.entry(merged(&module.file)).or_default();
        known.extend(others);
    }
    imports
}

/// The sets of files that can all reach one another.
pub fn circles(imports: &Imports) -> BTreeSet<Vec<&String>> {
    let reach = BTreeMap::from_iter(imports.keys().map(|file| {
        let (mut seen, mut open) = (BTreeSet::new(), vec![file]);
        while let Some(next) = open.pop() {
            open.extend(imports[next].iter().filter(|&it| seen.insert(it)));
        }
        (file, seen)
    }));
    let circle = |file| {
        let reached = reach[file].iter().copied();
        Vec::from_iter(reached.filter(|other| reach[other].contains(file)))
    };
    let all = imports.keys().map(circle);
    all.filter(|circle| !circle.is_empty()).collect()
}

/// The file that defines the item at `path`.
fn home<'a>(modules: &'a BTreeMap<Path, Module>, path: &[String]) -> Option<&'a str> {
    let mut splits = (0..=path.len()).rev().map(|at| path.split_at(at));
    let (module, rest) = splits.find_map(|(head, rest)| Some((modules.get(head)?, rest)))?;
    let (name, rest) = rest.split_first()?;
    match module.names.get(name) {
        Some(source) if source != path => home(modules, &[source, rest].concat()),
        _ => Some(&module.file),
    }
}

fn read(file: &str, code: &str, own: &Path) -> Module {
    let code = code.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = code.lines().filter(|line| !line.trim().starts_with("//"));
    let code = String::from_iter(lines.flat_map(|line| [line, "\n"]));
    let children = code.lines().filter_map(|line| {
        let (visibility, name) = line.strip_suffix(';')?.split_once("mod ")?;
        (visibility.is_empty() || visibility.starts_with("pub")).then_some(name)
    });
    let children = Vec::from_iter(children);
    let has_inline_module = code.contains("mod imp {");
    let mut module = Module {
        file: file.to_owned(),
        names: BTreeMap::new(),
        used: Vec::new(),
    };
    let absolute = |module: &Module, path: &[&str]| {
        let ups = path.iter().take_while(|part| **part == "super").count();
        let (start, skip) = match path[0] {
            "crate" => (Path::new(), 1),
            "self" => (own.clone(), 1),
            "super" => (own[..own.len() - ups].to_vec(), ups),
            first if children.contains(&first) => (own.clone(), 0),
            first => (module.names.get(first)?.clone(), 1),
        };
        let rest = path[skip..].iter().filter(|part| **part != "self");
        Some(Path::from_iter(
            start.into_iter().chain(rest.map(|it| it.to_string())),
        ))
    };
    let mut body = String::new();
    for statement in code.split_inclusive(";\n") {
        let declaration = statement.rsplit_once("use ").filter(|(before, _)| {
            let line = before.rsplit('\n').next().unwrap().trim();
            line.is_empty() || line.starts_with("pub")
        });
        let Some((before, tree)) = declaration else {
            body += statement;
            continue;
        };
        body += before;
        let is_indented = before.rsplit('\n').next().unwrap().starts_with(' ');
        for leaf in leaves(tree.trim_end_matches([';', '\n'])) {
            let (path, alias) = leaf.split_once(" as ").unwrap_or((&leaf, ""));
            let parts = Vec::from_iter(path.split("::"));
            let path = absolute(&module, &parts).filter(|_| !(is_indented && has_inline_module));
            let Some(path) = path else { continue };
            let name = path.last().filter(|_| alias.is_empty());
            let name = name.map_or(alias, String::as_str).to_owned();
            assert!(name != "*", "{file} hides what it imports behind a *");
            module.names.insert(name, path);
        }
    }
    let is_path = |c: char| c.is_alphanumeric() || c == '_' || c == ':';
    for word in body.split(|c| !is_path(c)) {
        let parts = Vec::from_iter(word.trim_matches(':').split("::"));
        let is_own = has_inline_module && parts[0] == "super";
        if (parts.len() > 1 || module.names.contains_key(parts[0])) && !is_own {
            module.used.extend(absolute(&module, &parts));
        }
    }
    module
}

/// The paths of a `use` tree, without its braces.
fn leaves(tree: &str) -> Vec<String> {
    let (mut prefixes, mut current, mut leaves) = (Vec::new(), String::new(), Vec::new());
    for c in tree.chars().chain([',']) {
        match c {
            '{' => prefixes.push(std::mem::take(&mut current).trim().to_owned()),
            ',' | '}' => {
                let leaf = std::mem::take(&mut current);
                if !leaf.trim().is_empty() {
                    leaves.push(prefixes.concat() + leaf.trim());
                }
                prefixes.truncate(prefixes.len() - usize::from(c == '}'));
            }
            _ => current.push(c),
        }
    }
    leaves
}
