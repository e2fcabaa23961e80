import net from 'node:net';

let taxRate = 0;
export let sold = 0;
export const socket = new net.Socket();
export const settings = { currency: 'EUR' };

export function setTaxRate(rate) {
  taxRate = rate;
}
export const withTax = (net) => net * (1 + taxRate);
export function sell(count) {
  sold = count;
}

export class OutOfStock extends Error {
  constructor(sku, options) {
    super(`no stock of ${sku}`, options);
    this.name = 'OutOfStock';
    this.sku = sku;
  }
}
