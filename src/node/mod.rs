//! A node: every monitor's state machine for one place in the tree, and its links.
//!
//! Nodes are as pure as the machines in them. The actors and the simulation both drive them, by
//! [`Node::handle`] and [`Node::transmit`].

mod aggregator;
mod alerts;
mod bulletin;
mod coordinator;
mod feed;
mod guard;
mod local;
mod lockstep;
mod losses;
mod site;

use std::sync::Arc;
use std::time::SystemTime;

use crate::config::Plan;
use crate::error::Result;
use crate::link::{Letter, Packet};
use crate::protocol::{NodeId, Progress, Recipient};
pub(crate) use aggregator::AggregatorMachines;
pub use alerts::Alerts;
pub(crate) use bulletin::Bulletin;
use bulletin::NodeState;
pub(crate) use coordinator::CoordinatorMachines;
use local::LocalLinks;
pub(crate) use lockstep::{Levels, Lockstep};
pub(crate) use site::SiteMachines;

/// Letters on their way out of a node.
type Mail = Vec<(Recipient, Letter)>;

/// The other end of one of a node's links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Neighbour {
    Parent,
    Child(usize),
}

/// What a node is given when it starts.
#[derive(Clone, Debug)]
pub(crate) struct Setting {
    pub(crate) plan: Arc<Plan>,
    pub(crate) bulletin: Arc<Bulletin>,
    pub(crate) id: NodeId,
    pub(crate) start: SystemTime,
}

impl Setting {
    fn neighbour(&self, other: NodeId) -> Option<Neighbour> {
        let tree = &self.plan.tree;
        if tree.parent(self.id) == Some(other) {
            return Some(Neighbour::Parent);
        }
        let is_child = tree.contains(other) && tree.parent(other) == Some(self.id);
        is_child.then(|| Neighbour::Child(tree.position(other)))
    }
}

/// Every monitor's state machine for one role.
pub(crate) trait Machines: Send + Unpin + 'static {
    fn new(setting: &Setting) -> Self;

    /// Takes a monitor's message or a notice.
    fn receive(&mut self, from: Neighbour, letter: &Letter, mail: &mut Mail) -> Result<()>;

    /// Closes a tick at a site, forwards at an aggregator, or takes a step at the coordinator.
    fn advance(&mut self, progress: Progress, mail: &mut Mail);

    /// Tells the bulletin what has changed. The coordinator also publishes a tick that is complete.
    fn post(&mut self, bulletin: &Bulletin);
}

/// What can happen to a node.
#[derive(Debug)]
pub(crate) enum Input {
    Packet(Packet),
    /// The driver has closed a tick, or has seen the level below fall quiet.
    Advance(Progress),
}

pub(crate) struct Node<M> {
    machines: M,
    links: LocalLinks,
    setting: Setting,
}

impl<M: Machines> Node<M> {
    pub(crate) fn new(setting: Setting) -> Self {
        let mut machines = M::new(&setting);
        machines.post(&setting.bulletin);
        Self { machines, links: LocalLinks::new(&setting), setting }
    }

    pub(crate) fn handle(&mut self, input: Input) {
        let has_acted = match input {
            Input::Packet(packet) => self.links.receive(&packet, &mut self.machines),
            Input::Advance(progress) => {
                self.links.advance(progress, &mut self.machines);
                true
            }
        };
        if has_acted {
            self.machines.post(&self.setting.bulletin);
        }
    }

    /// The next frame to send.
    pub(crate) fn transmit(&mut self) -> Option<Packet> {
        self.links.transmit()
    }
}

impl Node<SiteMachines> {
    pub(crate) fn site(&mut self) -> &mut SiteMachines {
        &mut self.machines
    }
}
