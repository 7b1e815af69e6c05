//! Walks a crate's modules from its root file, and lists its items.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use syn::visit::Visit;
use syn::{ImplItem, ItemImpl, ItemMod, ItemTrait, TraitItem, Type, TypeParamBound};

use super::cycles;
use super::item::{Item, Kind, Mention, Place};
use super::paths::{MAX_HOPS, Scopes};
use super::syntax::{Site, count_lines, is_for_tests, last_segment, path_text};
use crate::error::TestError;

pub(super) fn read_crate(root: &Path, name: &str, file: &Path) -> Result<Vec<Item>, TestError> {
    let mut reader = Reader {
        root,
        scopes: Scopes::default(),
        items: Vec::new(),
        impls: Vec::new(),
        open: HashSet::new(),
    };
    let module = Item {
        name: name.to_owned(),
        path: name.to_owned(),
        visibility: "pub".to_owned(),
        ..Item::default()
    };
    reader.file(module, file, file.parent().unwrap_or(root))?;
    let mut items = reader.link();
    cycles::mark(&mut items);
    Ok(items)
}

pub(super) fn relative(root: &Path, file: &Path) -> Arc<str> {
    file.strip_prefix(root).unwrap_or(file).to_string_lossy().replace('\\', "/").into()
}

struct Reader<'a> {
    root: &'a Path,
    scopes: Scopes,
    /// Each with the module that its paths start from.
    items: Vec<(String, Item)>,
    /// The same for `impl` blocks, each as an item at the path of its type.
    impls: Vec<(String, Item)>,
    /// The files being read, which a `#[path]` could lead back to.
    open: HashSet<PathBuf>,
}

/// Where a module's children are, and what a `#[path]` on one of them starts from.
#[derive(Clone, Copy)]
struct Folders<'a> {
    children: &'a Path,
    own: &'a Path,
}

impl Reader<'_> {
    fn file(&mut self, module: Item, file: &Path, children: &Path) -> Result<(), TestError> {
        let name = relative(self.root, file);
        let unreadable = |error| {
            TestError::Setup(format!("cannot read {name}, for module {}: {error}", module.path))
        };
        let (text, real) = (fs::read_to_string(file).map_err(unreadable)?, file.canonicalize()?);
        if !self.open.insert(real.clone()) {
            return Err(TestError::Setup(format!("{name} is a module of itself")));
        }
        let invalid = |error: syn::Error| {
            TestError::Setup(format!("{name}:{}: {error}", error.span().start().line))
        };
        let syntax = syn::parse_file(&text).map_err(invalid)?;
        let module =
            Item { place: Place { file: name, line: 1 }, lines: text.lines().count(), ..module };
        self.module(
            module,
            &syntax.items,
            Folders { children, own: file.parent().unwrap_or(children) },
        )?;
        self.open.remove(&real);
        Ok(())
    }

    fn module(
        &mut self,
        mut module: Item,
        contents: &[syn::Item],
        folders: Folders<'_>,
    ) -> Result<(), TestError> {
        let site = Site { module: module.path.clone(), file: Arc::clone(&module.place.file) };
        let (tests, contents): (Vec<_>, Vec<_>) =
            contents.iter().partition(|node| is_for_tests(attributes(node)));
        module.lines = module.lines.saturating_sub(tests.into_iter().map(count_lines).sum());
        for node in contents {
            if let syn::Item::Mod(child) = node {
                self.child(&site, child, folders)?;
                continue;
            }
            let paths = site.paths(|paths| paths.visit_item(node));
            let imports = paths
                .imports
                .into_iter()
                .map(|(name, path)| (format!("{}::{name}", site.module), path));
            self.scopes.imports.extend(imports);
            self.scopes.globs.entry(site.module.clone()).or_default().extend(paths.globs);
            module.mentions.extend_from_slice(&paths.mentions);
            let whole = |item| {
                (
                    site.module.clone(),
                    Item { mentions: paths.mentions, lines: count_lines(node), ..item },
                )
            };
            if let syn::Item::Impl(block) = node {
                let block = implementation(&site, block);
                module.impls.extend(
                    block
                        .traits
                        .iter()
                        .map(|name| Mention { place: block.place.clone(), text: name.clone() }),
                );
                self.impls.push(whole(block));
            } else {
                self.items.extend(definition(&site, node).map(whole));
            }
        }
        self.items.push((site.module, module));
        Ok(())
    }

    fn child(
        &mut self,
        site: &Site,
        node: &ItemMod,
        folders: Folders<'_>,
    ) -> Result<(), TestError> {
        let module = site.item(Kind::Module, &node.ident, &node.vis, &node.attrs);
        let explicit = module
            .attributes
            .iter()
            .find_map(|text| text.strip_prefix("path=\"")?.strip_suffix('"'));
        let folder = folders.children.join(explicit.unwrap_or(&module.name));
        if let Some((_, contents)) = &node.content {
            return self.module(
                Item { lines: count_lines(node), ..module },
                contents,
                Folders { children: &folder, own: &folder },
            );
        }
        if let Some(file) = explicit.map(|path| folders.own.join(path)) {
            return self.file(module, &file, file.parent().unwrap_or(folders.own));
        }
        let file = Some(folder.join("mod.rs"))
            .filter(|file| file.exists())
            .unwrap_or_else(|| folder.with_extension("rs"));
        self.file(module, &file, &folder)
    }

    /// Resolves every path, gives each type what its `impl` blocks hold, and lists methods as functions too.
    fn link(mut self) -> Vec<Item> {
        self.scopes.defined = self.items.iter().map(|(_, item)| item.path.clone()).collect();
        let mut items: Vec<_> = self
            .items
            .into_iter()
            .map(|(module, item)| resolved(&self.scopes, &module, item))
            .collect();
        let mut methods: Vec<_> = items.iter().flat_map(|item| item.methods.clone()).collect();
        for (module, block) in self.impls {
            let path = self.scopes.resolve(&module, &block.path);
            let block = resolved(&self.scopes, &module, Item { path, ..block });
            methods.extend_from_slice(&block.methods);
            if let Some(owner) = items.iter_mut().find(|item| item.path == block.path) {
                owner.traits.extend(block.traits);
                owner.methods.extend(block.methods);
                owner.mentions.extend(block.mentions);
            }
        }
        items.extend(methods);
        items.sort_by(|one, other| one.place.cmp(&other.place));
        items
    }
}

fn resolved(scopes: &Scopes, module: &str, mut item: Item) -> Item {
    let is_imported = |name: &str| {
        let is_type =
            name.starts_with(char::is_uppercase) && scopes.find(module, name, MAX_HOPS).is_some();
        is_type || scopes.imports.contains_key(&format!("{module}::{name}"))
    };
    // A lone name is most often a variable, even if a module or a crate has the same name.
    item.mentions.retain(|own| own.text.contains("::") || is_imported(&own.text));
    let meanings = |own: &Mention| {
        let place = own.place.clone();
        scopes
            .candidates(module, &own.text)
            .into_iter()
            .map(move |text| Mention { place: place.clone(), text })
    };
    item.mentions = item.mentions.iter().flat_map(meanings).collect();
    let method = |method: Item| {
        resolved(scopes, module, Item { path: format!("{}::{}", item.path, method.name), ..method })
    };
    item.methods = item.methods.into_iter().map(method).collect();
    item
}

fn attributes(node: &syn::Item) -> &[syn::Attribute] {
    match node {
        syn::Item::Const(node) => &node.attrs,
        syn::Item::Enum(node) => &node.attrs,
        syn::Item::Fn(node) => &node.attrs,
        syn::Item::Impl(node) => &node.attrs,
        syn::Item::Macro(node) => &node.attrs,
        syn::Item::Mod(node) => &node.attrs,
        syn::Item::Static(node) => &node.attrs,
        syn::Item::Struct(node) => &node.attrs,
        syn::Item::Trait(node) => &node.attrs,
        syn::Item::Type(node) => &node.attrs,
        syn::Item::Use(node) => &node.attrs,
        _ => &[],
    }
}

fn definition(site: &Site, node: &syn::Item) -> Option<Item> {
    Some(match node {
        syn::Item::Struct(node) => Item {
            fields: site.fields(&node.fields),
            ..site.item(Kind::Struct, &node.ident, &node.vis, &node.attrs)
        },
        syn::Item::Enum(node) => site.item(Kind::Enum, &node.ident, &node.vis, &node.attrs),
        syn::Item::Trait(node) => declaration(site, node),
        syn::Item::Fn(node) => site.function(&node.sig, &node.vis, &node.attrs),
        _ => return None,
    })
}

fn declaration(site: &Site, node: &ItemTrait) -> Item {
    let method = |member: &TraitItem| {
        let TraitItem::Fn(method) = member else { return None };
        let mentions = site.paths(|paths| paths.visit_trait_item_fn(method)).mentions;
        Some(Item {
            mentions,
            lines: count_lines(method),
            ..site.function(&method.sig, &node.vis, &method.attrs)
        })
    };
    Item {
        traits: node
            .supertraits
            .iter()
            .filter_map(bound)
            .map(|path| last_segment(&path).to_owned())
            .collect(),
        methods: node.items.iter().filter_map(method).collect(),
        ..site.item(Kind::Trait, &node.ident, &node.vis, &node.attrs)
    }
}

fn implementation(site: &Site, node: &ItemImpl) -> Item {
    let method = |member: &ImplItem| {
        let ImplItem::Fn(method) = member else { return None };
        let mentions = site.paths(|paths| paths.visit_impl_item_fn(method)).mentions;
        let item = Item {
            mentions,
            lines: count_lines(method),
            ..site.function(&method.sig, &method.vis, &method.attrs)
        };
        (!is_for_tests(&method.attrs)).then_some(item)
    };
    let path = match &*node.self_ty {
        Type::Path(ty) => Some(path_text(&ty.path)),
        Type::TraitObject(object) => object.bounds.iter().find_map(bound),
        _ => None,
    };
    Item {
        path: path.unwrap_or_else(|| "_".to_owned()),
        place: site.place(node.impl_token.span),
        traits: node
            .trait_
            .iter()
            .map(|(_, path, _)| last_segment(&path_text(path)).to_owned())
            .collect(),
        methods: node.items.iter().filter_map(method).collect(),
        ..Item::default()
    }
}

fn bound(bound: &TypeParamBound) -> Option<String> {
    if let TypeParamBound::Trait(bound) = bound { Some(path_text(&bound.path)) } else { None }
}
