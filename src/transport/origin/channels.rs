//! The channels that share one address, and which of them a connection is watching.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use super::site::Site;
use crate::transport::sync::lock;

#[derive(Default)]
pub struct Channels {
    sites: Mutex<Vec<Arc<Site>>>,
    /// The names that have no token in them, each with the MPD of the channel that has it.
    claims: Mutex<HashMap<String, String>>,
}

impl Channels {
    pub fn add(&self, site: &Arc<Site>) -> Result<(), String> {
        let (mut claims, name) = (lock(&self.claims), &site.mpd_name);
        if claims.contains_key(name) {
            return Err(format!(
                "/{name} is in use there by another livedashsink; give each MPD a name of its own"
            ));
        }
        claims.insert(name.clone(), name.clone());
        lock(&self.sites).push(site.clone());
        Ok(())
    }

    /// Reserves a name for as long as the channel stays.
    pub fn claim(&self, path: &str, site: &Site) -> Result<(), String> {
        let mut claims = lock(&self.claims);
        let owner = (claims.entry(path.to_owned())).or_insert_with(|| site.mpd_name.clone());
        match *owner == site.mpd_name {
            true => Ok(()),
            false => Err(format!("/{path} is in use there by the channel {owner}")),
        }
    }

    /// True if that was the last channel.
    pub fn remove(&self, site: &Arc<Site>) -> bool {
        let mut claims = lock(&self.claims);
        let mut sites = lock(&self.sites);
        let was_there = sites.extract_if(.., |it| Arc::ptr_eq(it, site)).count() > 0;
        claims.retain(|_, owner| !was_there || *owner != site.mpd_name);
        was_there && sites.is_empty()
    }

    /// In the order in which they came.
    pub fn all(&self) -> Vec<Arc<Site>> {
        lock(&self.sites).clone()
    }

    pub fn first(&self) -> Option<Arc<Site>> {
        lock(&self.sites).first().cloned()
    }
}

/// A connection. It and its bytes count for the channel whose file it has last asked for.
pub struct Viewer {
    pub channels: Arc<Channels>,
    site: Mutex<Arc<Site>>,
}

impl Viewer {
    pub fn new(channels: Arc<Channels>) -> Option<Arc<Self>> {
        let site = channels.first()?;
        site.monitor.count(|stats| stats.connections += 1);
        let site = Mutex::new(site);
        Some(Arc::new(Self { channels, site }))
    }

    pub fn site(&self) -> Arc<Site> {
        lock(&self.site).clone()
    }

    /// Turns to the channel that has this file, if any has.
    pub fn turn_to(&self, path: &str) -> Option<Arc<Site>> {
        let has_it = |it: &Arc<Site>| lock(&it.catalog).knows(path);
        Some(self.site()).filter(has_it).or_else(|| {
            let site = self.channels.all().into_iter().find(has_it)?;
            site.monitor.count(|stats| stats.connections += 1);
            let left = std::mem::replace(&mut *lock(&self.site), site.clone());
            left.monitor.count(|stats| stats.connections -= 1);
            Some(site)
        })
    }

    pub fn count_served(&self, bytes: usize) {
        lock(&self.site).monitor.count_served(bytes);
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        self.site().monitor.count(|stats| stats.connections -= 1);
    }
}
