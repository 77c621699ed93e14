import { readFileSync } from 'node:fs';

const data = JSON.parse(readFileSync(new URL('data.json', import.meta.url), 'utf8'));

export const SERVICES = ['users', 'products', 'orders', 'reviews'];

/** The shop's rows, with their keys named as a JavaScript, Java or C# team would. */
export const rows = {
  users: data.users.map(({ wishlist, ...user }) => ({ ...user, wishlistProductIds: wishlist })),
  products: data.products,
  orders: data.orders.map(({ id, user, items }) => ({
    id,
    userId: user,
    items: items.map(({ product, quantity }) => ({ productId: product, quantity })),
  })),
  reviews: data.reviews.map(({ product, ...review }) => ({ ...review, productId: product })),
};

export const rowOf = (service: string, id: unknown) => rows[service].find((row) => row.id === Number(id));
export const reviewsOf = (product: unknown) =>
  rows.reviews.filter(({ productId }) => product === undefined || productId === Number(product));
