const FIRST = 32;
const MOST = 8192;

/** How far a call may read past what its consumer has used. It widens only while it holds a hungry consumer back. */
export class Window {
  used = 0;
  private size = FIRST;
  private most = MOST;

  /** However narrow it is, every lane must be able to have an item. */
  fit(lanes: number): void {
    this.size = Math.max(this.size, Math.min(lanes * 2, 65_536));
    this.most = Math.max(this.most, this.size);
  }

  room(read: number, isHungry: boolean): number {
    if (isHungry && read - this.used > this.size / 2) this.size = Math.min(this.size * 2, this.most);
    return this.used + this.size - read;
  }
}
