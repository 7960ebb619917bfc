import type { Holder, Placement } from '../../placement/layout.js';

/** The part of the journal that keeps where the good shares of its files were last seen. */
export interface LayoutJournal {
  /** Takes what a look at a file has found. It ignores a file that the journal does not know. */
  recordLayout(finding: LayoutFinding): Promise<void>;
  /** Takes away the copies that a reader has found bad or gone. */
  narrowLayout(storageIndex: string, found: ReaderFinding): Promise<void>;
  findLayout(storageIndex: string): Promise<FileLayout | undefined>;
  /** Counts the files of each shape. With a space of notes, only those that are no keys in it. */
  groupLayouts(outside?: string): Promise<LayoutGroup[]>;
  /** The files of some shapes, or of any, a page at a time, by storage index. */
  listLayouts(query: LayoutQuery): Promise<LaidOutFile[]>;
}

/** A file's share counts, and which servers have good shares of it. */
export interface Layout {
  readonly needed: number;
  readonly total: number;
  readonly holders: readonly Holder[];
}

/** The shares of one file on one server. */
export interface Holding extends Holder {
  /** When they were last read back, or else when they were first seen. */
  readonly readAt: number;
  readonly wasRead: boolean;
}

export interface FileLayout extends Layout {
  readonly holders: readonly Holding[];
  /** An estimate, because a cap does not give the segment size. */
  readonly shareBytes: number;
}

export interface LaidOutFile {
  readonly storageIndex: string;
  readonly verifyCap: string;
  readonly label: string;
  readonly layout: FileLayout;
}

/** The files whose layouts differ only in the numbering of their shares. */
export interface LayoutGroup {
  readonly shape: string;
  readonly layout: Layout;
  readonly files: number;
  /** The size of one share of each. */
  readonly shareBytes: number;
}

export interface LayoutQuery {
  readonly shapes?: readonly string[] | undefined;
  readonly after?: string | undefined;
  readonly limit: number;
}

export interface LayoutFinding {
  readonly storageIndex: string;
  readonly time: number;
  /** `wasRead` says that every byte of a server's shares was checked. */
  readonly holders: readonly (Holder & { readonly wasRead?: boolean })[];
  /** The servers that gave no answer. What is on record about them stays. */
  readonly unasked: readonly string[];
}

/** What a restore or a repair met on its way. */
export interface ReaderFinding {
  readonly corrupt?: readonly Placement[];
  /** The answers of the servers that it asked for their shares. */
  readonly listings?: readonly Holder[];
}
